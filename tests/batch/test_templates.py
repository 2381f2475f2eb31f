"""A batch's template may list several columns of counts."""

from pathlib import Path

import numpy as np
import pandas as pd
from support import assert_close, refusal, reports, zipfit

COUNTS = pd.DataFrame({"a": [1, 2, 6], "b c": [4, 0, 8], "d": [5, 5, 11]})


def write_template(y):
    COUNTS.to_csv("counts.csv", index=False)
    Path("t.toml").write_text(f'data = "counts.csv"\nzeros = "none"\ny = {y}\n')


def fitted_means(*flags):
    assert zipfit("batch --template t.toml --out out", *flags).status == 0
    return np.exp(pd.read_csv("out/coefficients.csv").set_index("y")["estimate"])


def test_each_listed_column_is_fitted_unless_a_flag_names_the_counts(monkeypatch):
    monkeypatch.setattr("zipcli.batch.dispatch.can_start_workers", lambda: False)
    write_template('["b c", "a"]')
    means = fitted_means()
    assert list(means.index) == ["b c", "a"]
    assert_close(means, [4, 3])
    assert_close(fitted_means("--formula 'd ~ 1'"), [7])


def test_a_single_run_takes_a_list_of_one_and_no_longer_list():
    write_template('["a"]')
    assert_close(reports("run --template t.toml")["coefficients"][0]["estimate"], np.log(3))
    write_template('["a", "d"]')
    assert "Use zipfit batch --template t.toml" in refusal("run --template t.toml")
