"""Noticing an offset that is not on the log scale."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from zipcli.design.features import Numeric
from zipcli.design.recipe import Part, Recipe
from zipcli.fitting.estimate import Estimate
from zipcli.fitting.remedies import offer
from zipcli.fitting.sample import Sample, read_inputs
from zipcli.messages import Notice, Remedy, advice
from zipcli.settings.chosen import has_exposure_in_zero

_LARGEST_PLAUSIBLE_LOG = 30


def offset_notices(estimate: Estimate) -> Iterator[Notice]:
    if not any(part.offsets for part in estimate.recipe.parts.values()):
        return
    found = estimate.samples.map(partial(_ranges, estimate.recipe))
    for offset in found[0]:
        ends = [end for ranges in found for end in ranges[offset]]
        if (largest := max(map(abs, ends))) > _LARGEST_PLAUSIBLE_LOG:
            remedy = _as_logarithm(estimate, offset) if min(ends) >= 0 else None
            advised = advice("If it holds exposures, use", remedy) or " Check its scale."
            yield Notice(
                "offset_scale",
                f"The offset {offset.label} reaches {largest:.4g}, but an offset is on the log "
                f"scale.{advised}",
                remedies=[remedy],
            )


def _ranges(recipe: Recipe, sample: Sample) -> dict[Numeric, tuple[float, float]]:
    """Return each offset's range, widened to hold 0."""
    # Only the offsets are read, as the other columns may have been let go.
    parts = {channel: Part(offsets=part.offsets) for channel, part in recipe.parts.items()}
    inputs = read_inputs(replace(recipe, parts=parts), sample.table)
    offsets = (offset for part in recipe.parts.values() for offset in part.offsets)
    values = {offset: offset.columns(inputs)[0][sample.used] for offset in offsets}
    return {o: (np.min(own, initial=0), np.max(own, initial=0)) for o, own in values.items()}


def _as_logarithm(estimate: Estimate, offset: Numeric) -> Remedy | None:
    """Return the remedy that puts the offset's logarithm in the same parts of the model."""
    settings = estimate.settings
    if settings.formula and offset.label.startswith("offset"):
        formula = " ".join(settings.formula.split())
        logged = f"offset(log{offset.label.removeprefix('offset').strip()})"
        return offer(estimate, formula=formula.replace(offset.label, logged))
    if settings.exposure or settings.offset != offset.label:
        return None
    is_in_zero = settings.z_offset == settings.offset
    changes = {"exposure": settings.offset, "offset": None}
    if is_in_zero:
        changes["z_offset"] = None
    if is_in_zero != has_exposure_in_zero(settings):
        changes["exposure_in"] = "both" if is_in_zero else "count"
    return offer(estimate, **changes)
