"""A saved model that has lost an entry is refused, or else predicts exactly as it did."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import DATA, FAULTS, FIXTURES, example, refusal, reports

import zipcli
from zipcli.data.read import load_table
from zipcli.procedure.predict import new_rows, prediction_settings
from zipcli.procedure.saved import SavedModel
from zipcli.reports.catalogue import OF_ROWS

# In a file from before `optional_entries`, nothing else records these. Each is only a default for
# zipfit predict, and the reports' headings show the values that were used.
UNRECORDED = {("record", "settings", key) for key in ("alpha", "counts")}


def simulated():
    rng = np.random.default_rng(5)
    data = pd.DataFrame({"x": rng.normal(size=160), "t": rng.uniform(1, 3, 160), "n": 12})
    data["f"], data["g"] = np.tile(list("abcd"), 40), np.arange(160) // 20
    mean = np.exp(0.4 + 0.4 * data["x"] + rng.normal(0, 0.6, 8)[data["g"]]) * data["t"]
    data["y"] = np.minimum(rng.poisson(mean), 12) * (rng.random(160) < 0.7)
    return data.assign(separated=data["y"] * (data["f"] != "b"))


def entries(node, path=()):
    """The path of every key, but in the long tables that are only ever printed."""
    is_table = path[:2] in (("reports", "coefficients"), ("reports", "rates"))
    if isinstance(node, dict | list) and not is_table:
        for key, value in node.items() if isinstance(node, dict) else enumerate(node):
            yield from [(*path, key)] * isinstance(node, dict)
            yield from entries(value, (*path, key))


def outcome(text, rows):
    """Every predicted number, or None if the file is refused."""
    Path("edited.json").write_text(text)
    try:
        saved = SavedModel.read(Path("edited.json"))
    except zipcli.ZipfitError:
        return None
    settings = prediction_settings(saved.settings)
    with np.errstate(all="ignore"):
        found = new_rows(saved, load_table(rows, settings), settings)[0]
        fields = (item for name in settings.report for item in OF_ROWS[name](found).fields)
        return repr({item.key: list(item.values) for item in fields})


def unnoticed_losses(text, rows):
    whole, found = outcome(text, rows), set()
    assert whole
    for path in entries(json.loads(text)):
        # A summary's other entries are only printed, and each would cost a prediction.
        if path[:3] == ("reports", "summary", 0) and path[3] not in ("model", "exposure", "trials"):
            continue
        for is_deleted in (True, False):
            node = model = json.loads(text)
            for key in path[:-1]:
                node = node[key]
            if not is_deleted and node[path[-1]] is None:
                continue
            node.pop(path[-1]) if is_deleted else node.update({path[-1]: None})
            if outcome(json.dumps(model), rows) not in (None, whole):
                found.add(path)
    return found


SORTS = {
    "binomial hurdle": {
        "y": "y",
        "x": "x",
        "family": "binomial",
        "trials": "n",
        "zeros": "hurdle",
        "alpha": 0.2,
    },
    "curves": {
        "formula": "y ~ scale(x) + C(f, Sum) + I(f == 'a'):x | poly(x, 2, raw=TRUE)",
        "exposure": "t",
        "zero_link": "cloglog",
        "zero_param": "nonzero",
    },
    "tau": {"y": "y", "x": "x", "zeros": "tau", "tau_form": "additive", "counts": [1]},
    "boundary": {"y": "separated", "x": "f", "zeros": "none", "family": "geometric"},
    "clusters": {"y": "y", "x": "x", "x_absorb": "g", "cluster": "g", "zeros": "none"},
    "multipliers": {
        "y": "y",
        "x_random": "g",
        "random_dist": "gamma",
        "zeros": "none",
        "given": "typical",
    },
}


@pytest.mark.parametrize("sort", SORTS)
def test_no_entry_of_a_new_file_is_lost_unnoticed(sort):
    data = simulated()
    zipcli.fit(data, **SORTS[sort]).save("m.json")
    text = Path("m.json").read_text()
    assert unnoticed_losses(text, data[:4]) == set()


@pytest.mark.parametrize(
    ("file", "data"),
    [
        ("version_1/model.json", "owls"),
        ("version_2/logic.json", "owls"),
        ("version_2/failures.json", "cbpp"),
        ("version_3/model.json", "cbpp"),
        ("version_4/model.json", "nmes1988"),
        ("version_5/model.json", "nmes1988"),
        ("version_6/model.json", None),
    ],
)
def test_no_entry_of_a_stored_file_is_lost_unnoticed(file, data):
    rows = (example(data) if data else pd.read_csv(FAULTS / "dates_us.csv"))[:4].assign(healthy=5)
    assert unnoticed_losses((FIXTURES / file).read_text(), rows) <= UNRECORDED


@pytest.mark.parametrize("is_listed", [True, False], ids=["new", "from an earlier release"])
@pytest.mark.parametrize(
    "change",
    [
        lambda model: model["recipe"].update(trials=None),
        lambda model: model["record"]["settings"].pop("zeros"),
        lambda model: model["record"]["settings"].pop("zero_param"),
    ],
    ids=["trials", "zeros", "zero_param"],
)
def test_the_command_says_that_the_model_is_damaged(change, is_listed):
    model = "--y incidence --family binomial --trials size --zeros hurdle --zero-param zero"
    reports("run", DATA / "cbpp.csv", model, "--save-model m.json")
    saved = json.loads(Path("m.json").read_text())
    change(saved)
    if not is_listed:
        del saved["optional_entries"]
    Path("m.json").write_text(json.dumps(saved))
    assert "The model m.json is damaged" in refusal("predict m.json", DATA / "cbpp.csv")


def test_a_saved_warning_keeps_its_remedies():
    fit = zipcli.fit(DATA / "underdispersed.csv", y="y", x="x", family="negbin", zeros="hurdle")
    fit.save("m.json")
    zipcli.load("m.json").save("again.json")
    assert any(warning.get("remedies") for warning in fit.warnings)
    assert zipcli.load("again.json").warnings == fit.warnings
