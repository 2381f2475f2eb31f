"""The reports of zipfit compare."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from zipcli.fitting.coefficients import Infinities, coefficients_of
from zipcli.fitting.diagnosis.weights import weights_are_not_counts
from zipcli.fitting.estimate import Estimate
from zipcli.fitting.frequencies import expected_zeros
from zipcli.fitting.remedies import offer
from zipcli.inference.analysis import Analysis
from zipcli.inference.model_tests import Neighbours, is_inflation_doubtful
from zipcli.inference.pair_tests import PairTest, most_robust, pairwise_tests
from zipcli.inference.rivals import Rivals
from zipcli.messages import advice, listed
from zipcli.models.jet import TAU, ZERO
from zipcli.reports import cautions
from zipcli.reports.fields import attribute_fields
from zipcli.reports.table import Caution, Field, Report
from zipcli.reports.tests import CHI_BAR_NOTE

_PARTS = ("count", "zero", "dispersion", "shape", "random")
_TEST_NAMES = {
    "lr": "LR",
    "wald": "Robust Wald",
    "vuong": "Vuong",
    "vuong_aic": "Vuong, AIC",
    "vuong_bic": "Vuong, BIC",
}


def ranking(rivals: Rivals) -> Report:
    fits = list(rivals.fits.values())
    totals, aic = fits[0].problem.totals, np.array([fit.aic for fit in fits])
    zeros = totals.zero_weight / totals.unit
    marks = {"converged": "", "boundary": " (boundary)", "not_converged": " (NOT CONVERGED)"}
    shown = [
        f"{n + 1} {name}{marks[fits[n].solution.status]}" for n, name in enumerate(rivals.fits)
    ]
    fields = [
        Field("model", "Model", "text", list(rivals.fits), shown),
        Field("family", None, "text", [fit.settings.family for fit in fits]),
        Field("zeros", None, "text", [fit.settings.zeros for fit in fits]),
        Field("status", None, "text", [fit.solution.status for fit in fits]),
        Field("rows_used", None, "integer", [totals.rows] * len(fits)),
        *attribute_fields(
            fits,
            ("parameters", "k", "integer"),
            ("log_likelihood", "Log-Lik.", "statistic"),
            ("aic", "AIC", "statistic"),
            ("bic", "BIC", "statistic"),
        ),
        Field("delta_aic", None, "statistic", aic - aic[0]),
        Field("observed_zeros", None, "statistic", [zeros] * len(fits)),
        Field("expected_zeros", "Expected Zeros", "statistic", [expected_zeros(f) for f in fits]),
    ]
    note = (
        f"Best AIC first; k is the number of parameters. All use the same {totals.rows:,} "
        f"rows, which have {zeros:,.0f} zeros."
    )
    weighted = Caution(
        "Likelihoods, AIC, BIC and tests count a weight of 2 as two observations. With sampling "
        "weights, they do not hold."
    )
    notes = [note, *[weighted] * bool(fits[0].settings.weights)]
    if (robust := most_robust(rivals.fits)) and (cluster := robust.survey.cluster):
        message = (
            f"AIC and BIC do not allow for the clustering by {cluster}. Where the rows of a "
            "cluster are more alike than a model says, they favour models that are too large."
        )
        notes.append(Caution(message))
    if any(fit.integration for fit in fits):
        fields.append(Field("integration", None, "text", [fit.integration for fit in fits]))
        notes.append("Expected zeros are averaged over the distribution of the random effects.")
    if any(ZERO in fit.recipe.parts and fit.recipe.parts[ZERO].random for fit in fits):
        notes.append("A model whose zero part takes no terms lacks that part's random effects too.")
    if rough := [str(n + 1) for n, fit in enumerate(fits) if fit.integration == "laplace"]:
        worst = max(abs(fit.integration_error) for fit in fits if fit.integration == "laplace")
        message = (
            f"The likelihood of model{'s' * (len(rough) > 1)} {listed(rough)} is Laplace's "
            f"approximation, which may move AIC and BIC by about {2 * worst:.1f}."
        )
        notes.append(Caution(message))
    return Report("models", "Models", fields, notes)


def side_by_side(rivals: Rivals) -> Report:
    """A row for each coefficient that any model has."""
    found = {name: coefficients_of(fit, Infinities(fit)) for name, fit in rivals.fits.items()}
    keys = list(dict.fromkeys((item.part, item.term) for items in found.values() for item in items))
    keys.sort(key=lambda key: _PARTS.index(key[0]))
    labels = {k: text for fit in rivals.fits.values() for k, text in _term_labels(fit).items()}
    fields = [
        Field("term", "Term", "text", [term for _, term in keys], [*map(labels.get, keys)]),
        Field("part", "Part", "text", [part for part, _ in keys]),
    ]
    for rank, (name, items) in enumerate(found.items(), start=1):
        own = list(map({(item.part, item.term): item for item in items}.get, keys))
        estimates, errors, flags = (
            [item and getattr(item, key) for item in own]
            for key in ("estimate", "std_error", "flag")
        )
        shown = [None if not item or item.lacks_only_error else item.flag for item in own]
        fields += [
            Field(f"estimate({name})", f"Model {rank}", "coefficient", estimates, shown),
            Field(f"std_error({name})", "Standard Error", "coefficient", errors),
            Field(f"flag({name})", None, "text", flags),
        ]
    notes = ["; ".join(f"{rank}: {name}" for rank, name in enumerate(found, start=1)) + "."]
    meanings: dict[str, list[int]] = {}
    for rank, fit in enumerate(rivals.fits.values(), start=1):
        if (model := fit.model).has_zero_terms:
            link = f"the {model.link.name} of " * model.has_link
            meanings.setdefault(link + model.modelled_probability, []).append(rank)
    if meanings:
        said = "; ".join(f"in {listed(ranks)}, {words}" for words, ranks in meanings.items())
        notes.append((Caution if len(meanings) > 1 else str)(f"The zero part is, {said}."))
    if len({(fit.model.mu_qualifier, fit.model.count_axis) for fit in rivals.fits.values()}) > 1:
        message = (
            "mu is not the same mean in every model, so count terms differ even where the fits "
            "agree. To compare effects on the mean of Y, use zipfit run --report overall."
        )
        notes.append(Caution(message))
    notes += _kinds_of_errors(list(rivals.fits.values()))
    notes += dict.fromkeys(
        caution
        for fit in rivals.fits.values()
        for caution in cautions.of_weights(fit.settings, fit)
    )
    return Report("coefficients", "Coefficients Side by Side", fields, notes)


def _term_labels(fit: Estimate) -> dict[tuple[str, str], str]:
    """Return each coefficient's term as --labels says to show it, by its part and name."""
    if fit.settings.labels == "names":
        return {}
    analysis = Analysis(fit.settings, fit, fit.samples.whole("zipfit compare").table)
    named = zip(analysis.coefficients, analysis.coefficient_names(labelled=True), strict=True)
    return {(c.part, c.term): name.removeprefix(c.prefix(fit.model)) for c, name in named}


def _kinds_of_errors(fits: Sequence[Estimate]) -> Iterator[str]:
    kinds: dict[str, list[int]] = {}
    for rank, fit in enumerate(fits, start=1):
        kind = _robustness(fit) if fit.settings.is_robust else "from the observed information"
        kinds.setdefault(kind, []).append(rank)
    if len(kinds) > 1:
        said = "; ".join(f"in {listed(ranks)}, {kind}" for kind, ranks in kinds.items())
        yield Caution(f"The standard errors are, {said}.")
    elif fits[0].settings.is_robust:
        yield f"The standard errors are {_robustness(fits[0])}."


def _robustness(fit: Estimate) -> str:
    if cluster := fit.survey.cluster:
        return f"robust to clustering by {cluster}"
    return "robust to clustering by the random factors" if fit.recipe.random_terms else "robust"


def pairs(rivals: Rivals) -> Report:
    tests = list(pairwise_tests(rivals.fits))
    ranks = {name: str(place + 1) for place, name in enumerate(rivals.fits)}
    shown = [f"{ranks[test.first]} against {ranks[test.second]}" for test in tests]
    kinds = [test.test for test in tests]
    best, robust = next(iter(rivals.fits.values())), most_robust(rivals.fits)
    names = _TEST_NAMES | ({"lr": "LR, not robust"} if robust else {})
    fields = [
        Field("first", "Models", "text", [test.first for test in tests], shown),
        Field("second", None, "text", [test.second for test in tests]),
        Field("test", "Test", "text", kinds, [names[kind] for kind in kinds]),
        *attribute_fields(
            tests,
            ("distribution", "Null Distribution", "text"),
            ("statistic", "Statistic", "statistic"),
            ("df", "DF", "integer"),
            ("p_value", "P-Value", "p"),
        ),
    ]
    notes = [
        "Models are numbered as above. A small LR p-value favours the first, larger model. Vuong's "
        "two-sided test is for pairs that are not nested; a positive statistic favours the first.",
        CHI_BAR_NOTE,
        "Pairs with no valid test are not listed. For inflation, use zipfit run --report tests.",
    ]
    if robust:
        notes += _robust_test_notes(robust, tests)
    if weights_are_not_counts(best):
        # These grow with the scale of the weights, and those of Vuong's test unless it is robust.
        unscaled = ("wald", "vuong") if robust else ()
        omitted = [None if kind in unscaled else "omitted" for kind in kinds]
        fields = [replace(f, shown=omitted) if f.style in ("statistic", "p") else f for f in fields]
        notes.append(_of_sampling_weights(best, is_robust=bool(robust)))
    elif best.settings.weights and not robust:
        notes.append(Caution("These tests count a weight of 2 as two observations."))
    if any(fit.integration for fit in rivals.fits.values()):
        notes.append(
            "Vuong's test needs independent rows, so it takes no model with random effects."
        )
    nested = [(rivals.fits[t.first], rivals.fits[t.second]) for t in tests if t.test == "lr"]
    of_zero_terms = {id(a): a for a, b in nested if _zero_size(a) > _zero_size(b) > 0}
    if any(is_inflation_doubtful(Neighbours(fit)) for fit in of_zero_terms.values()):
        notes.append(cautions.DOUBTFUL_INFLATION)
    return Report("tests", "Pairwise Tests", fields, notes)


def _robust_test_notes(robust: Estimate, tests: Sequence[PairTest]) -> Iterator[str]:
    if any(test.test != "lr" for test in tests):
        yield (
            f"Wald's and Vuong's tests are {_robustness(robust)}. Wald's is given for nested "
            "models that differ only in their terms."
        )
    if any(test.test == "lr" for test in tests):
        yield Caution(
            f"The likelihood ratios are not {_robustness(robust)}, so their p-values can be far "
            "too small. Where a pair also has a robust Wald test, rely on that."
        )


def _of_sampling_weights(fit: Estimate, is_robust: bool) -> Caution:
    finding = "The weights do not look like frequencies, so tables for people omit "
    if is_robust:
        return Caution(
            f"{finding}the likelihood ratios and the corrections of Vuong's test, whose sizes "
            "depend on the scale of the weights."
        )
    remedy = offer(fit, se="robust")
    return Caution(
        f"{finding}these tests, whose sizes depend on the scale of the weights."
        + advice("For tests that allow for sampling weights, use", remedy),
        [remedy],
    )


def _zero_size(fit: Estimate) -> int:
    layout = fit.problem.layout
    return sum(layout.width(c) + layout.group_count(c) for c in (ZERO, TAU) if c in layout.dense)
