"""Percentile bootstrap intervals, from resampled observations or whole groups."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress, product
from typing import Any, cast

import numpy as np

from zipcli.arrays import Floats, Indices
from zipcli.fitting.coefficients import Coefficient, Infinities, coefficients_of, listed_names
from zipcli.fitting.diagnosis.small_groups import FEW_CLUSTERS
from zipcli.fitting.estimate import Estimate, control_of, solve
from zipcli.fitting.fitted_model import whereabouts
from zipcli.fitting.random.posing import clustered_by_units
from zipcli.fitting.remedies import offer
from zipcli.fitting.sample import Sample, level_codes, merged_rows, read_inputs
from zipcli.inference.percentiles import is_displaced, percentiles
from zipcli.messages import Notice, ZipfitError, advice
from zipcli.models.jet import ZERO
from zipcli.solver.basis import in_working_columns
from zipcli.solver.blocks import Block, LocalStore, joined
from zipcli.solver.climb import climb
from zipcli.solver.mixed.finish import settled
from zipcli.solver.mixed.store import PatchedStore
from zipcli.solver.newton import Point
from zipcli.system.limits import core_count
from zipcli.system.progress import progress
from zipcli.system.workers import from_workers

_PILOT_RESAMPLES = 10
_WORTH_WORKERS_SECONDS = 2.0


@dataclass(frozen=True)
class Draw:
    coefficients: Floats
    whereabouts: dict[str, Any] | None = None  # of its maximum, if it found one


def bootstrap_intervals(
    estimate: Estimate, coefficients: Sequence[Coefficient], groups: str | None
) -> tuple[list[tuple[float, float]], tuple[Notice, ...], int, list[Draw]]:
    """The limits, any warnings, the number of resamples that failed, and all of them."""
    settings = estimate.settings
    resampler = _Resampler.of(estimate, len(coefficients), groups)
    refits = _run(resampler, settings.resamples, settings.jobs or core_count())
    draws = np.array([refit.coefficients for refit in refits])
    wanted = np.array([item.flag in (None, "boundary") for item in coefficients], dtype=bool)
    failed = int(np.isnan(draws[:, wanted]).any(axis=1).sum())
    displaced = wanted & [
        is_displaced(c.estimate, c.std_error, own)
        for c, own in zip(coefficients, draws.T, strict=True)
    ]
    limits = [
        percentiles(column, settings.alpha) if is_given else (math.nan, math.nan)
        for column, is_given in zip(draws.T, wanted & ~displaced, strict=True)
    ]
    notices = []
    # At the edge of its range, nearly all resamples can give the very same estimate.
    if stuck := [place for place, (low, high) in enumerate(limits) if low == high]:
        limits = [(math.nan, math.nan) if p in stuck else ends for p, ends in enumerate(limits)]
        profile = offer(estimate, ci="profile")
        message = (
            "There are no bootstrap limits for "
            f"{listed_names(estimate, (coefficients[p] for p in stuck))}: nearly all resamples "
            "give the same value, at the edge of its range." + advice("Use", profile)
        )
        notices.append(Notice("bootstrap_bias", message, remedies=[profile]))
    if not estimate.survey.cluster and 0 < resampler.clusters < FEW_CLUSTERS:
        message = (
            f"With only {resampler.clusters} groups{f' of {groups}' if groups else ''} to draw, "
            "bootstrap limits tend to be too narrow."
        )
        notices.append(Notice("few_clusters", message))
    if displaced.any():
        names = listed_names(estimate, compress(coefficients, displaced))
        message = (
            f"There are no bootstrap limits for {names}: over nine in ten resamples fall on one "
            "side of the estimate. So it is biased, and their percentiles are biased further. Use "
            "fewer parameters."
        )
        notices.append(Notice("bootstrap_bias", message))
    if failed:
        missing = listed_names(
            estimate, compress(coefficients, np.isnan(draws).any(axis=0) & wanted)
        )
        message = (
            f"{failed:,} of {settings.resamples:,} bootstrap resamples failed to determine one or "
            f"more of {missing}. Each interval rests on the resamples that did, and is left out if "
            "those are fewer than half."
        )
        notices.append(Notice("bootstrap_failures", message, {"failed": failed}))
    return limits, tuple(notices), failed, refits


def _run(resampler: "_Resampler", resamples: int, jobs: int) -> list[Draw]:
    """Each resample has its own seed, so the result does not depend on who computes it."""
    with progress("Bootstrap", resamples) as advance:
        started = time.perf_counter()
        draws = resampler.draws(range(_PILOT_RESAMPLES))
        advance(_PILOT_RESAMPLES)
        expected = (time.perf_counter() - started) * resamples / _PILOT_RESAMPLES
        size = max(resamples // 50, 5)
        batches = [
            range(i, min(i + size, resamples)) for i in range(_PILOT_RESAMPLES, resamples, size)
        ]
        if jobs > 1 and expected > _WORTH_WORKERS_SECONDS:
            results = from_workers(resampler.draws, batches, jobs)
        else:
            results = map(resampler.draws, batches)
        for result in results:
            draws += result
            advance(len(result))
    return draws


@dataclass(frozen=True)
class _Resampler:
    estimate: Estimate  # without its data
    blocks: list[Block]
    clusters: int
    width: int
    keeps_whereabouts: bool

    @staticmethod
    def of(estimate: Estimate, width: int, groups: str | None) -> "_Resampler":
        levels = list(estimate.survey.levels_used[groups]) if groups else []
        sample = replace(estimate.samples.whole("--ci bootstrap"), cluster=groups)
        sample = _distinct_rows(sample, estimate, levels)
        blocks = sample.blocks(estimate.recipe, levels)
        problem = estimate.problem
        light = replace(
            estimate,
            settings=estimate.settings.changed({"se": None, "cluster": None, "method": None}),
            samples=cast(Any, None),
            survey=replace(estimate.survey, cluster=None, levels={}),
            problem=replace(problem, store=LocalStore([])),
        )
        working = [in_working_columns(problem.bases, block) for block in blocks]
        if estimate.recipe.random_terms:
            units = list(clustered_by_units(working))
            return _Resampler(light, units, estimate.cluster_count, width, True)
        # A resample of whole groups has no effect for the absorbed ones that it lacks.
        return _Resampler(
            light, working, len(levels), width, not (groups and problem.layout.groups)
        )

    def draws(self, numbers: range) -> list[Draw]:
        with np.errstate(all="ignore"):
            return [self._draw(number) for number in numbers]

    def _draw(self, number: int) -> Draw:
        original, blocks = self.estimate, self._resample(number)
        store = LocalStore(blocks)
        if original.recipe.random_terms:
            store = PatchedStore(blocks, original.posterior.structure)
        problem = original.problem.on(store)
        failure = Draw(np.full(self.width, np.nan))
        if problem.totals.zero_weight == problem.totals.weight:
            return failure
        found = None
        if original.solution.status == "converged" and not problem.model.is_two_step:
            theta, control = original.solution.point.theta, control_of(original.settings)
            solution = climb(problem, Point.at(problem, theta), control)
            if original.recipe.random_terms:
                solution = settled(problem, solution, control)
            found = replace(original, problem=problem, solution=solution)
        if found is None or not _is_finite_but_for_absent_groups(found, blocks):
            try:
                found = solve(
                    original.settings, original.recipe, original.samples, original.survey, problem
                )
            except ZipfitError:
                return failure
        if found.solution.status == "not_converged":
            return failure
        infinite = {"+inf": np.inf, "-inf": -np.inf}
        items = coefficients_of(found, infinities := Infinities(found))
        draws = np.array([infinite.get(str(item.flag), item.estimate) for item in items])
        if problem.model.has_cells:
            is_drawn = np.any([block.matrices[ZERO].any(axis=1) for block in blocks], axis=0)
            draws[np.flatnonzero([item.channel == ZERO for item in items])[~is_drawn]] = np.nan
            if not is_drawn.all():
                return Draw(draws)
        return Draw(draws, whereabouts(infinities) if self.keeps_whereabouts else None)

    def _resample(self, number: int) -> list[Block]:
        random = np.random.default_rng([self.estimate.settings.seed, number])
        frequencies = [cast(Floats, block.frequencies) for block in self.blocks]
        if self.clusters:
            times = random.multinomial(self.clusters, np.full(self.clusters, 1 / self.clusters))
            if self.estimate.recipe.random_terms:
                return _as_new_groups(self.blocks, times)
            drawn = [f * times[b.clusters] for b, f in zip(self.blocks, frequencies, strict=True)]
        else:
            together = np.concatenate(frequencies)
            counts = random.multinomial(int(together.sum()), together / together.sum())
            drawn = np.split(counts.astype(float), np.cumsum([len(f) for f in frequencies])[:-1])
        return [
            replace(block, weights=block.weighted(new / old), frequencies=new, clusters=None).take(
                np.flatnonzero(new)
            )
            for block, old, new in zip(self.blocks, frequencies, drawn, strict=True)
            if new.any()
        ]


def _as_new_groups(blocks: Sequence[Block], times: Indices) -> list[Block]:
    """A group that is drawn twice is two groups, each with its own effects."""
    groups, found = 1 + max(block.members.max() for block in blocks), []
    for copy, block in product(range(times.max()), blocks):
        if len(rows := np.flatnonzero(times[block.clusters] > copy)):
            found.append(block.take(rows))
            found[-1].members += copy * groups
    return joined(found)


def _is_finite_but_for_absent_groups(found: Estimate, blocks: Sequence[Block]) -> bool:
    point, layout = found.solution.point, found.problem.layout
    if found.recipe.random_terms and point.converged and point.freedom.core is not None:
        held = 1 - (point.freedom.core**2).sum(axis=1)  # an SD of 0 is an ordinary result
        return bool(held[: layout.own.start].sum() < 1e-9 and not found.solution.widenings)
    if point.freedom.frozen is None:
        return found.solution.status == "converged"
    present = np.concatenate([block.groups[layout.tail[0]].codes for block in blocks])
    is_inside = point.freedom.core is None and not point.freedom.frozen[:, present].any()
    return point.converged and is_inside


def _distinct_rows(sample: Sample, estimate: Estimate, clusters: Sequence[str]) -> Sample:
    """Identical rows merged and sorted, so that neither their order nor --freq alters a draw."""
    inputs = read_inputs(estimate.recipe, sample.table)
    keys = [sample.y, *inputs.numbers.values(), *inputs.codes.values()]
    if sample.weights is not None:
        keys.append(sample.weights)
    if sample.cluster:
        keys.append(level_codes(sample.table, sample.cluster, clusters))
    rows = sample.rows
    each = np.ones(len(rows)) if sample.frequencies is None else sample.frequencies[rows]
    distinct, totals = merged_rows([key[rows] for key in keys], each)
    frequencies = np.zeros(sample.table.size)
    frequencies[rows[distinct]] = totals
    return replace(sample, used=frequencies > 0, frequencies=frequencies, order=rows[distinct])
