"""A saved model: versioned JSON that holds the recipe and the estimates, and no data rows."""

import json
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from zipcli.arrays import Floats
from zipcli.design.expression import pieces
from zipcli.design.features import BOTH_TRUTHS, Inputs
from zipcli.design.groups import groups_key
from zipcli.design.recipe import PART_NAMES, Recipe
from zipcli.fitting.domain import Domain
from zipcli.fitting.fitted_model import FittedModel
from zipcli.fitting.portable import detached
from zipcli.fitting.random.known import Given, GroupEffects, StoredEffects
from zipcli.fitting.random.posing import structure_of
from zipcli.inference.analysis import Analysis
from zipcli.messages import Notice, ZipfitError
from zipcli.models.jet import ZERO
from zipcli.procedure.saved_checks import check_agreement, check_entries, optional_entries
from zipcli.reports.catalogue import build_report, run_record
from zipcli.reports.formats.json import rows_of
from zipcli.settings.chosen import model_of
from zipcli.settings.options import Settings
from zipcli.settings.template import FORMAT_VERSION, oldest_version
from zipcli.solver.basis import Basis
from zipcli.solver.covariance import RowCovariance
from zipcli.solver.mixed.posterior import Cells
from zipcli.system.files import check_version, read_text

_KIND = "zipfit model"
_REPORTS = ("summary", "coefficients", "rates", "equations")
_BASIS_ARRAYS = ("centre", "transform", "aliases")
_COVARIANCE_ARRAYS = ("core", "cross", "tail")


@dataclass(frozen=True)
class SavedModel:
    settings: Settings
    fitted: FittedModel
    status: str
    notices: list[Notice]
    reports: dict[str, list[dict[str, Any]]]
    record: dict[str, Any]

    @staticmethod
    def of(analysis: Analysis) -> "SavedModel":
        reports = {name: rows_of(build_report(analysis, name)) for name in _REPORTS}
        record = run_record(analysis.settings, analysis.table)
        return SavedModel(
            analysis.settings,
            detached(analysis.fitted),
            analysis.status,
            analysis.notices,
            reports,
            record,
        )

    def to_text(self) -> str:
        fitted = self.fitted
        members = {
            "format_version": max(_oldest_version(fitted), oldest_version(self.settings)),
            "kind": _KIND,
            "status": self.status,
            "notices": [notice.as_dict() for notice in self.notices],
            "record": self.record,
            "reports": self.reports,
            "recipe": fitted.recipe.to_json(),
            "domain": fitted.domain and asdict(fitted.domain),
            "bases": {
                PART_NAMES[channel]: {key: _packed(getattr(basis, key)) for key in _BASIS_ARRAYS}
                for channel, basis in fitted.bases.items()
            },
            "theta": _packed(fitted.theta),
            "drift": None if fitted.drift is None else _packed(fitted.drift),
            "edges": None if fitted.rays is None else _packed(fitted.rays),
            "covariance": _covariance_to_json(fitted.covariance),
        }
        if fitted.given:
            members["effects"] = _effects_to_json(fitted.given.effects)
        members["optional_entries"] = optional_entries(members)
        encode = json.JSONEncoder(ensure_ascii=False, allow_nan=False).encode
        return "{\n" + ",\n".join(f'  "{k}": {encode(v)}' for k, v in members.items()) + "\n}\n"

    @staticmethod
    def read(path: Path) -> "SavedModel":
        try:
            data = json.loads(read_text(path, "model"))
        except (ValueError, RecursionError):
            data = None
        if not isinstance(data, dict) or data.get("kind") != _KIND:
            raise ZipfitError(
                f"{path} is not a whole zipfit model. Make one with zipfit run --save-model FILE."
            )
        check_version(data.get("format_version"), FORMAT_VERSION, f"The model {path}")
        try:
            return _from_json(data, path)
        except (
            LookupError,
            TypeError,
            ValueError,
            AttributeError,
            ArithmeticError,
            RecursionError,
        ) as error:
            cause = f"the entry {error} is missing" if isinstance(error, KeyError) else error
            raise ZipfitError(f"The model {path} is damaged ({cause}). Save it again.") from None


def _oldest_version(fitted: FittedModel) -> int:
    """The first format that can hold the model, so that earlier releases open all they can."""
    recipe = fitted.recipe
    kinds = {piece[0] for feature in recipe.numerics for piece in pieces(feature.expression)}
    if (
        kinds & {"sin", "cos", "sign"}
        or any(name.startswith("days(") for name in recipe.numeric_columns)
        or (fitted.domain and fitted.domain.texts)
    ):
        return 6
    if recipe.random_terms:
        return 3
    needs_second = (
        kinds & {"level", "&", "|", "!"}
        or any(feature.curve == BOTH_TRUTHS for feature in recipe.numerics)
        or isinstance(recipe.trials, tuple)
        or recipe.exposure_column != recipe.exposure
        or recipe.is_exposure_a_covariate
        or (fitted.covariance and fitted.covariance.blind)
    )
    return 2 if needs_second else 1


def _packed(array: Floats) -> dict[str, Any]:
    return {"shape": array.shape, "values": np.nan_to_num(array).ravel().tolist()}


def _unpacked(data: dict[str, Any]) -> Floats:
    array = np.array(data["values"], dtype=float).reshape(tuple(data["shape"]))
    if not np.isfinite(array).all():
        raise ValueError("a number is missing")
    return array


def _covariance_to_json(covariance: RowCovariance | None) -> dict[str, Any]:
    assert covariance is not None
    arrays = {key: _packed(getattr(covariance, key)) for key in _COVARIANCE_ARRAYS}
    return arrays | ({"blind": _covariance_to_json(covariance.blind)} if covariance.blind else {})


def _covariance_from_json(data: dict[str, Any]) -> RowCovariance:
    core, cross, tail = (_unpacked(data[key]) for key in _COVARIANCE_ARRAYS)
    blind = _covariance_from_json(data["blind"]) if "blind" in data else None
    return RowCovariance(core, cross, tail, blind)


def _effects_to_json(effects: GroupEffects) -> dict[str, Any]:
    return {
        "transform": _packed(effects.structure.transform),
        "predicted": list(map(_packed, effects.predicted)),
        "slopes": list(map(_packed, effects.slopes)),
        "cells": {key: _packed(array) for key, array in vars(effects.cells).items()},
    }


def _effects_from_json(data: dict[str, Any], recipe: Recipe) -> GroupEffects:
    predicted, slopes = (list(map(_unpacked, data[key])) for key in ("predicted", "slopes"))
    members, covariances = (_unpacked(data["cells"][key]) for key in ("members", "covariances"))
    sizes = [len(recipe.groups[label]) for label in recipe.random_factors]
    if any([array.shape[-1] for array in arrays] != sizes for arrays in (predicted, slopes)):
        raise ValueError("the effects do not match the groups")
    structure = structure_of(recipe, _unpacked(data["transform"]))
    return StoredEffects(structure, predicted, slopes, Cells(members.astype(np.intp), covariances))


def _from_json(data: dict[str, Any], path: Path) -> SavedModel:
    check_entries(data)
    settings = Settings().changed(data["record"]["settings"], where=str(path))
    recipe = Recipe.from_json(data["recipe"])
    model, bases = model_of(settings), {}
    check_agreement(settings, model, recipe, data["reports"])
    for channel, part in recipe.parts.items():
        centre, transform, aliases = (
            _unpacked(data["bases"][PART_NAMES[channel]][k]) for k in _BASIS_ARRAYS
        )
        has_intercept = part.has_intercept and not (channel == ZERO and model.has_cells)
        bases[channel] = Basis(centre, transform, aliases, has_intercept)
    covariance = _covariance_from_json(data["covariance"])
    is_within_clusters = str(settings.cluster).casefold() in map(str.casefold, recipe.factors)
    if settings.cluster and is_within_clusters and "domain" not in data and not covariance.blind:
        # The first release kept no blind spots, and here every mean rests on one.
        everywhere = np.eye(len(covariance.core)), 0 * covariance.cross, 1 + 0 * covariance.tail
        covariance = replace(covariance, blind=RowCovariance(*everywhere))
    fitted = FittedModel(
        model,
        recipe,
        bases,
        _unpacked(data["theta"]),
        covariance,
        data["drift"] and _unpacked(data["drift"]),
        data["edges"] and _unpacked(data["edges"]),
        Domain.from_json(data["domain"]).within(recipe) if data.get("domain") else None,
        Given(_effects_from_json(data["effects"], recipe), "groups")
        if recipe.random_terms
        else None,
    )
    _rehearse(fitted)
    # A warning's remedies stay among its figures, in the form in which they are reported.
    notices = [Notice(item.pop("code"), item.pop("message"), item) for item in data["notices"]]
    reports = {name: [dict(row) for row in data["reports"][name]] for name in _REPORTS}
    float(reports["summary"][0]["log_likelihood"])
    return SavedModel(settings, fitted, str(data["status"]), notices, reports, data["record"])


def _rehearse(fitted: FittedModel) -> None:
    """Predict one made-up row, so that pieces which do not fit together fail on opening."""
    recipe, layout = fitted.recipe, fitted.layout
    if len(fitted.theta) != layout.size:
        raise ValueError("the parameters do not match the terms")
    numbers = {name: np.ones(1) for name in recipe.numeric_columns}
    codes = {name: np.array([len(factor.levels) - 1]) for name, factor in recipe.factors.items()}
    for label in recipe.random_factors:
        codes[groups_key(label)] = np.array([len(recipe.groups[label].names) - 1])
    with np.errstate(all="ignore"):
        fitted.per_row(Inputs(1, numbers, codes), fitted.log_mean_variance)
        fitted.predictors(Inputs(1, numbers, codes), drifted=True)
