"""Percentile bootstrap intervals, from resampled observations or whole clusters."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from zipcli.arrays import Floats
from zipcli.fitting.coefficients import Coefficient, Limits, coefficients_of
from zipcli.fitting.estimate import Estimate, cluster_levels, control_of, solve
from zipcli.fitting.sample import Sample, level_codes, read_inputs
from zipcli.limits import core_count
from zipcli.messages import Notice, ZipfitError, listed
from zipcli.models.jet import ZERO
from zipcli.models.zeros import Modified
from zipcli.progress import progress
from zipcli.solver.basis import in_working_columns
from zipcli.solver.blocks import Block, LocalStore
from zipcli.solver.climb import climb
from zipcli.solver.newton import Point
from zipcli.workers import worker_pool

_PILOT_RESAMPLES = 10
_WORTH_WORKERS_SECONDS = 2.0


def bootstrap_intervals(
    estimate: Estimate, coefficients: Sequence[Coefficient]
) -> tuple[list[tuple[float, float]], tuple[Notice, ...], int]:
    """The limits, any warning, and the number of resamples that failed."""
    settings = estimate.settings
    resampler = _Resampler.of(estimate, len(coefficients))
    draws = _run(resampler, settings.resamples, settings.jobs or core_count())
    wanted = np.array([item.flag in (None, "boundary") for item in coefficients], dtype=bool)
    failed = int(np.isnan(draws[:, wanted]).any(axis=1).sum())
    limits = [
        _percentiles(column, settings.alpha) if is_wanted else (math.nan, math.nan)
        for column, is_wanted in zip(draws.T, wanted, strict=True)
    ]
    if not failed:
        return limits, (), 0
    missing = np.isnan(draws).any(axis=0) & wanted
    terms = [f"{c.part} {c.term}" for c, gap in zip(coefficients, missing, strict=True) if gap]
    message = (
        f"{failed:,} of {settings.resamples:,} bootstrap resamples failed to determine one or more "
        f"of {listed(terms)}. Each interval rests on the resamples that did, and is left out if "
        "those are fewer than half."
    )
    return limits, (Notice("bootstrap_failures", message, {"failed": failed}),), failed


def _percentiles(draws: Floats, alpha: float) -> tuple[float, float]:
    """Order statistics, so that resamples at infinity count as they should."""
    found = np.sort(draws[~np.isnan(draws)])
    if len(found) < len(draws) / 2:
        return math.nan, math.nan
    rank = max(int((len(found) + 1) * alpha / 2 + 1e-9), 1)
    return float(found[rank - 1]), float(found[-rank])


def _run(resampler: "_Resampler", resamples: int, jobs: int) -> Floats:
    """Each resample has its own seed, so the result does not depend on who computes it."""
    with progress("Bootstrap", resamples) as advance:
        started = time.perf_counter()
        draws = [resampler.draws(range(_PILOT_RESAMPLES))]
        advance(_PILOT_RESAMPLES)
        expected = (time.perf_counter() - started) * resamples / _PILOT_RESAMPLES
        size = max(resamples // 50, 5)
        batches = [
            range(i, min(i + size, resamples)) for i in range(_PILOT_RESAMPLES, resamples, size)
        ]

        def collect(results: Any) -> None:
            for result in results:
                draws.append(result)
                advance(len(result))

        if jobs > 1 and expected > _WORTH_WORKERS_SECONDS:
            with worker_pool(jobs) as pool:
                collect(
                    future.result() for future in [pool.submit(resampler.draws, b) for b in batches]
                )
        else:
            collect(map(resampler.draws, batches))
    return np.vstack(draws)


@dataclass(frozen=True)
class _Resampler:
    estimate: Estimate  # without its data
    blocks: list[Block]
    clusters: int
    width: int

    @staticmethod
    def of(estimate: Estimate, width: int) -> "_Resampler":
        levels = cluster_levels(estimate.survey)
        sample = _distinct_rows(estimate.samples.whole("--ci bootstrap"), estimate)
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
        return _Resampler(light, working, len(levels), width)

    def draws(self, numbers: range) -> Floats:
        with np.errstate(all="ignore"):
            return np.array([self._draw(number) for number in numbers])

    def _draw(self, number: int) -> Floats:
        original, blocks = self.estimate, self._resample(number)
        problem = original.problem.on(LocalStore(blocks))
        failure = np.full(self.width, np.nan)
        if problem.totals.zero_weight == problem.totals.weight:
            return failure
        found = None
        if original.solution.status == "converged" and not isinstance(problem.model, Modified):
            start = Point.at(problem, original.solution.point.theta)
            solution = climb(problem, start, control_of(original.settings))
            found = replace(original, problem=problem, solution=solution)
        if found is None or found.solution.status != "converged":
            try:
                found = solve(
                    original.settings, original.recipe, original.samples, original.survey, problem
                )
            except ZipfitError:
                return failure
        if found.solution.status == "not_converged":
            return failure
        infinite = {"+inf": np.inf, "-inf": -np.inf}
        items = coefficients_of(found, Limits(found))
        draws = np.array([infinite.get(str(item.flag), item.estimate) for item in items])
        if isinstance(problem.model, Modified):
            is_drawn = np.any([block.matrices[ZERO].any(axis=1) for block in blocks], axis=0)
            draws[np.flatnonzero([item.channel == ZERO for item in items])[~is_drawn]] = np.nan
        return draws

    def _resample(self, number: int) -> list[Block]:
        random = np.random.default_rng([self.estimate.settings.seed, number])
        frequencies = [cast(Floats, block.frequencies) for block in self.blocks]
        if self.clusters:
            times = random.multinomial(self.clusters, np.full(self.clusters, 1 / self.clusters))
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


def _distinct_rows(sample: Sample, estimate: Estimate) -> Sample:
    """Identical rows merged and sorted, so that neither their order nor --freq alters a draw."""
    inputs = read_inputs(estimate.recipe, sample.table)
    keys = [sample.y, *inputs.numbers.values(), *inputs.codes.values()]
    if sample.weights is not None:
        keys.append(sample.weights)
    if sample.cluster:
        keys.append(level_codes(sample.table, sample.cluster, cluster_levels(estimate.survey)))
    rows = sample.rows[np.lexsort([key[sample.rows] for key in keys])]
    is_new = np.any([np.diff(key[rows], prepend=np.nan) != 0 for key in keys], axis=0)
    each = np.ones(len(rows)) if sample.frequencies is None else sample.frequencies[rows]
    frequencies = np.zeros(sample.table.size)
    frequencies[rows[is_new]] = np.add.reduceat(each, np.flatnonzero(is_new))
    return replace(sample, used=frequencies > 0, frequencies=frequencies, order=rows[is_new])
