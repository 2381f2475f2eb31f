"""The remedies of messages about a data file."""

import pandas as pd
import pyreadstat
from following import Case, cases, follow


def with_a_refusal():
    data = pd.DataFrame({"y": [0, 1, 2, 3] * 6 + [99]})
    pyreadstat.write_sav(data, "d.sav", variable_value_labels={"y": {99: "Refused"}})
    return "d.sav"


CASES = [
    Case(
        "data.value_labels:label_warning",
        "means missing",
        with_a_refusal,
        {"y": "y", "zeros": "none"},
    ),
]


@cases(CASES)
def test_remedy(case):
    follow(case)
