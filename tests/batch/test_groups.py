"""What one group of a batch learns from the others."""

from pathlib import Path

import numpy as np
import pandas as pd
from support import assert_close, zipfit


def test_the_order_of_day_and_month_is_that_of_the_whole_file(monkeypatch):
    monkeypatch.setattr("zipcli.batch.dispatch.can_start_workers", lambda: False)
    # Only group b shows that the day comes first.
    rows = ["a,9,05/02/2020", "a,2,02/05/2020", "b,9,25/01/2020", "b,3,25/04/2020"]
    Path("d.csv").write_text("\n".join(["g,y,day", *rows, *rows]))
    flags = "--by g --y y --zeros none --out out --filter 'day >= \"2020-03-01\"'"
    assert zipfit("batch d.csv", flags).status == 0
    assert_close(pd.read_csv("out/coefficients.csv")["estimate"], np.log([2, 3]))
