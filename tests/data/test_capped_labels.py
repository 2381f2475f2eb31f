"""Value labels that cap a count."""

import pandas as pd
import pyreadstat
import pytest
from support import message

import zipcli
from zipcli.data.capping import is_capped

VISITS = [0, 1, 2, 3] * 6 + [10] * 3


def warning(counts, labels):
    pyreadstat.write_sav(pd.DataFrame({"y": counts}), "d.sav", variable_value_labels={"y": labels})
    return message(zipcli.fit("d.sav", y="y", zeros="none"), "labelled_values")


@pytest.mark.parametrize("others", [{}, {0: "None"}])
def test_a_capped_count_is_never_advised_away(others):
    said = warning(VISITS, {10: "10 or more", **others})
    assert "These counts are capped: in 3 rows" in said
    assert "--na" not in said


@pytest.mark.parametrize(("cap", "refused"), [(10, 99), (996, 97)])
def test_a_missing_code_beside_the_cap_is_still_named(cap, refused):
    said = warning([*VISITS, cap, refused], {cap: f"{cap}+", refused: "Refused"})
    assert "capped" in said
    assert f"--na y={refused}." in said


def test_the_spellings_of_a_cap():
    caps = ["10+", "10 + visits", "10 or more", "8 times or more", ">10", ">= 10", "≥10"]
    caps += ["More than 9", "at least 10", "65 and over", "5 plus", "Top-coded", "over 20"]
    others = ["Refused", "10", "1+2", "3-5", "<5", "Less than 5", "1e+10", "Moreover 2", "More"]
    assert [text for text in caps + others if is_capped(text)] == caps
