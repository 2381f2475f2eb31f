"""The remedies of messages about a data file."""

import pandas as pd
import pyreadstat
from following import Case, cases, follow
from support import FIXTURES


def with_a_refusal():
    data = pd.DataFrame({"y": [0, 1, 2, 3] * 6 + [99]})
    pyreadstat.write_sav(data, "d.sav", variable_value_labels={"y": {99: "Refused"}})
    return "d.sav"


def portable():
    pyreadstat.write_por(pd.DataFrame({"Y": [0, 1, 2, 3]}), "d.por")
    return "d.por"


CASES = [
    Case(
        "data.packages:read_package_file",
        "takes no --encoding",
        portable,
        {"y": "Y", "zeros": "none", "encoding": "cp1252"},
    ),
    Case(
        "data.r_objects:chosen_frame",
        "takes no --sheet",
        FIXTURES / "files" / "tibble.rds",
        {"y": "y", "zeros": "none", "sheet": "counts"},
    ),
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
