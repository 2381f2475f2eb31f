"""What only Python offers: a frame's index, pickling, and arrays given by mistake."""

import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import example

import zipcli

DATA = pd.DataFrame({"y": [0, 1, 2, 1, 3, 4, 2, 5], "g": list("aaaabbbb"), "x": np.arange(8) / 2})


def test_row_reports_under_the_frames_own_index():
    data = DATA.set_axis(list("stuvwxyz")).sort_values("y", ascending=False)
    fit = zipcli.fit(data, y="y", x="g", zeros="none", filter="y != 4")
    assert list(fit.report("predicted").index) == list(range(7))
    for source in (fit, pickle.loads(pickle.dumps(fit))):
        means = data.assign(mean=source.report("predicted", keep_index=True)["mean"])["mean"]
        wanted = [1, 1, 1, 1, 10 / 3, np.nan, 10 / 3, 10 / 3]
        assert list(means.sort_index()) == pytest.approx(wanted, nan_ok=True)
    with pytest.raises(zipcli.ZipfitError, match="keep_index is for"):
        fit.report("coefficients", keep_index=True)


def test_a_files_rows_are_indexed_from_zero():
    DATA.to_csv("d.csv", index=False)
    fit = zipcli.fit("d.csv", y="y", filter="y > 2", zeros="none")
    assert list(fit.report("residuals", keep_index=True).index) == [4, 5, 7]


@pytest.mark.parametrize(
    ("write", "settings"),
    [
        (None, {"formula": "Calls ~ Food + bs(Arrival, df=4) | Food", "family": "negbin"}),
        ("to_csv", {"y": "Calls", "xz": "Food", "zeros": "hurdle", "cluster": "Nest"}),
        ("to_parquet", {"y": "Calls", "x": "Arrival", "x_absorb": "Nest", "exposure": "BroodSize"}),
        ("to_stata", {"y": "Calls", "x": "Food,Arrival", "zeros": "tau", "select": "backward"}),
        ("to_feather", {"y": "Calls", "x": "Food", "zeros": "modified", "filter": "Arrival < 25"}),
    ],
)
def test_a_pickled_fit_needs_neither_its_file_nor_the_other_columns(write, settings):
    data = example("owls").assign(Private="a secret")
    if write:
        getattr(data, write)("d.dta" if write == "to_stata" else "d")
    files = list(Path().iterdir())
    fit = zipcli.fit(files[0] if files else data, **settings)
    before = pickle.dumps(fit)
    names = ("summary", "means", "coefficients", "tests", "effects", "residuals", "intervals")
    wanted = {name: fit.report(name) for name in names}
    after = pickle.dumps(fit)
    fit.save("first.json")
    for file in files:
        file.unlink()
    for content in (before, after):
        assert b"a secret" not in content
        copy = pickle.loads(pickle.dumps(pickle.loads(content)))
        assert (copy.warnings, repr(copy)) == (fit.warnings, repr(fit))
        for name in names:
            pd.testing.assert_frame_equal(copy.report(name), wanted[name])
        pd.testing.assert_frame_equal(copy.predict(data), fit.predict(data))
        copy.save("second.json")
        assert Path("second.json").read_text() == Path("first.json").read_text()


def test_a_loaded_model_can_be_pickled():
    zipcli.fit(DATA, y="y", x="g", zeros="none").save("m.json")
    copy = pickle.loads(pickle.dumps(zipcli.load("m.json")))
    assert list(copy.predict(DATA[3:5])["mean"]) == pytest.approx([1, 3.5])


@pytest.mark.parametrize(
    "settings",
    [
        {"y": DATA["y"]},
        {"y": list(DATA["y"])},
        {"exposure": DATA["x"].to_numpy()},
        {"trials": DATA["y"], "family": "binomial"},
        {"x": DATA["x"]},
        {"x": DATA["g"]},
        {"x": [DATA["x"], "g"]},
        {"xz": np.ones((8, 2))},
    ],
)
def test_values_given_for_a_name(settings):
    with pytest.raises(zipcli.ZipfitError, match="takes a column's name, not its values"):
        zipcli.fit(DATA, **{"y": "y", **settings})


@pytest.mark.parametrize("names", [DATA.columns[1:], np.array(["g", "x"]), DATA[["g", "x"]]])
def test_an_array_of_names_is_a_list(names):
    assert len(zipcli.fit(DATA, y="y", x=names, zeros="none").report("coefficients")) == 3


@pytest.mark.xdist_group("cluster")
def test_a_fit_on_a_cluster_is_pickled_as_a_saved_model():
    DATA.to_parquet("d.parquet")
    script = (
        "import pickle, sys, zipcli; "
        "fit = zipcli.fit('d.parquet', y='y', x='g', zeros='none', scheduler='local', jobs=1); "
        "sys.stdout.buffer.write(pickle.dumps(fit))"
    )
    copy = pickle.loads(subprocess.check_output([sys.executable, "-c", script]))
    assert list(copy.predict(DATA[3:5])["mean"]) == pytest.approx([1, 3.5])


@pytest.mark.parametrize("gone", ["zipcli.analysis\nAnalysis", "zipcli.api\nResult"])
def test_a_pickle_of_classes_that_are_gone_is_refused_in_words(gone):
    with pytest.raises(zipcli.ZipfitError, match="pickled by another release"):
        object.__new__(zipcli.Fit).__setstate__({"source": f"c{gone}\n.".encode(), "index": None})


def test_a_pickle_from_before_a_sample_named_its_counts_still_resamples():
    fit, older = (zipcli.fit(DATA, y="y", zeros="none", ci="bootstrap", resamples=30) for _ in "ab")
    sample = older._source.sample
    vars(sample)["y"] = sample.y
    del vars(sample)["y_column"]
    copy = pickle.loads(pickle.dumps(older))
    pd.testing.assert_frame_equal(copy.report("coefficients"), fit.report("coefficients"))
