"""Coefficients as rate and odds ratios, and how those may be read."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from zipcli.design.features import Numeric
from zipcli.design.recipe import Part, Term, term_name, term_width
from zipcli.fitting.coefficients import Coefficient, prefix
from zipcli.inference.analysis import Analysis
from zipcli.messages import Remedy, advice, listed
from zipcli.models.jet import COUNT, ZERO
from zipcli.reports import cautions
from zipcli.reports.estimates import estimate_field, naming_fields, open_ends
from zipcli.reports.fields import limit_fields
from zipcli.reports.table import Caution, Field, Report


def rates(analysis: Analysis) -> Report:
    settings, model = analysis.settings, analysis.model
    has_odds = model.has_link and model.link.gives_odds
    rows = [
        row
        for row, item in enumerate(analysis.coefficients)
        if item.source and (item.channel == COUNT or (item.channel == ZERO and has_odds))
    ]
    items = [analysis.coefficients[row] for row in rows]
    limits = np.reshape([analysis.intervals.limits[row] for row in rows], (-1, 2))
    with np.errstate(over="ignore"):
        ratio, (lower, upper) = np.exp([item.estimate for item in items]), np.exp(limits.T)
    kinds = [model.family.ratio_of if item.channel == COUNT else "odds" for item in items]
    fields = [
        *naming_fields(analysis, rows),
        Field("kind", "Ratio of", "text", kinds),
        estimate_field(items),
        Field("ratio", "Ratio Exp(b)", "ratio", ratio),
        *limit_fields(settings, "ratio", lower, upper),
        Field("flag", None, "text", [item.flag for item in items]),
        open_ends(*limits.T),
    ]
    return Report("rates", "Rate Ratios", fields, _rate_notes(analysis, items))


def _rate_notes(analysis: Analysis, items: Sequence[Coefficient]) -> list[str]:
    settings, model = analysis.settings, analysis.model
    notes = []
    if any(item.channel == COUNT for item in items):
        meaning = model.family.ratio_meaning(is_the_mean=model.is_plain)
        if model.is_marginal:
            meaning = "rate ratios: they multiply the overall mean of Y, zeros included"
        notes.append(f"{prefix(model, COUNT)} rows are {meaning}.")
    if any(item.channel == ZERO for item in items):
        notes.append(f"Lg_ rows are odds ratios for {model.modelled_probability}.")
    elif model.has_zero_terms and not model.link.gives_odds:
        notes.append(
            f"The zero part is left out: {model.link.name} coefficients give no such ratio."
        )
    if items and not (model.is_plain or model.is_marginal):
        notes.append("For ratios of the mean of Y itself, use --report overall.")
    schemes = {getattr(f, "scheme", "B") for item in items for f in item.source or ()}
    if schemes - {"B", "full"}:
        notes.append(
            "Only under coding B does a level's ratio compare it with the reference level."
        )
    if items and analysis.estimate.recipe.random_terms:
        notes.append("They compare rows with the same random effects, as within one group.")
    notes += _ratios_easily_misread(analysis, items)
    notes += cautions.of_resamples(settings)
    if settings.ci != "bootstrap":
        notes += cautions.of_weights(settings, analysis.estimate)
    return notes


def _ratios_easily_misread(analysis: Analysis, items: Sequence[Coefficient]) -> Iterator[Caution]:
    curved: dict[str, None] = {}
    conditional: dict[str, None] = {}
    for channel, part in analysis.estimate.recipe.parts.items():
        if not any(item.channel == channel for item in items):
            continue
        in_curves = _curved_variables(part)
        curved |= dict.fromkeys(map(analysis.label, in_curves))
        for term in filter(None, part.terms):
            if any(_variables(term) < _variables(other) for other in part.terms):
                conditional[term_name(term, analysis.label)] = None
    if curved:
        remedies = [Remedy(additions={"report": [name]}) for name in ("curves", "effects")]
        yield Caution(
            f"The columns of {listed(curved)} make a curve together, so their ratios mean nothing "
            f"one by one.{advice('Use', *remedies)}",
            remedies,
        )
    if conditional:
        yield Caution(
            f"Because of interactions, the ratios of {listed(conditional)} hold only where the "
            "other variables' columns are 0, as at a reference level; and an interaction's is a "
            "ratio of ratios."
        )


def _variables(term: Term) -> set[str]:
    return {name for f in term for name in (f.names if isinstance(f, Numeric) else [f.label])}


def _curved_variables(part: Part) -> list[str]:
    """Numeric variables with several columns of their own: splines, polynomials and powers."""
    widths: Counter[str] = Counter()
    for term in part.terms:
        if len(names := _variables(term)) == 1 and all(isinstance(f, Numeric) for f in term):
            is_basis = any(getattr(f, "curve", None) in ("bs", "ns", "poly") for f in term)
            widths[names.pop()] += term_width(term) + is_basis
    return [name for name, width in widths.items() if width > 1]
