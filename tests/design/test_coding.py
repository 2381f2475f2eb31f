"""Every matrix that NCSS's chapter prints, read back from the stored design."""

import numpy as np
import pandas as pd
import pytest
from support import coefficients, refusal, zipfit

import zipcli

LETTERS, ODD = "A B C D", "1 3 5 7"
PRINTED = [
    ("B;D", LETTERS, "A B C", "1 0 0 / 0 1 0 / 0 0 1 / 0 0 0"),
    ("P", ODD, "P1 P2 P3", "-3 1 -1 / -1 -1 3 / 1 -1 -3 / 3 1 1"),
    ("R;D", LETTERS, "A B C", "1 0 0 / 0 1 0 / 0 0 1 / -1 -1 -1"),
    ("N", ODD, "N1 N2 N3", "1 0 0 / -1 1 0 / 0 -1 1 / 0 0 -1"),
    ("S", ODD, "S1 S2 S3", "-3 0 0 / 1 -2 0 / 1 1 -1 / 1 1 1"),
    ("L", ODD, "L1 L2 L3", "-1 0 0 / 1 -1 0 / 0 1 -1 / 0 0 1"),
    ("F", ODD, "F1 F2 F3", "1 1 1 / 1 1 -1 / 1 -2 0 / -3 0 0"),
    ("A;3", ODD, "1 5 7", "-3 1 1 / 1 1 1 / 1 -3 1 / 1 1 -3"),
    ("1", LETTERS, "B C D", "-1 -1 -1 / 1 0 0 / 0 1 0 / 0 0 1"),
    ("2", LETTERS, "A C D", "1 0 0 / -1 -1 -1 / 0 1 0 / 0 0 1"),
    ("3", LETTERS, "A B D", "1 0 0 / 0 1 0 / -1 -1 -1 / 0 0 1"),
    ("4", LETTERS, "A B C", "1 0 0 / 0 1 0 / 0 0 1 / -1 -1 -1"),
    ("5", "A B C D E", "A B C D", "1 0 0 0 / 0 1 0 0 / 0 0 1 0 / 0 0 0 1 / -1 -1 -1 -1"),
    ("E", LETTERS, "A B C", "1 0 0 / 0 1 0 / 0 0 1 / -1 -1 -1"),
]


def table_of(levels):
    return pd.DataFrame({"Z": levels * 2, "y": np.arange(2 * len(levels)) + 1})


def design(levels, variable):
    zipcli.fit(
        table_of(levels), y="y", x=variable, zeros="none", store="d.csv", store_items="design"
    )
    return pd.read_csv("d.csv").filter(like="Ps_Z")[: len(levels)]


def terms(levels, **settings):
    fit = zipcli.fit(table_of(levels), y="y", zeros="none", **settings)
    return list(coefficients(fit)["term"][1:])


@pytest.mark.parametrize(
    ("coding", "levels", "suffixes", "rows"), PRINTED, ids=[p[0] for p in PRINTED]
)
def test_printed_matrix(coding, levels, suffixes, rows):
    found = design(levels.split(), f"Z({coding})")
    assert list(found.columns) == [f"Ps_Z[{suffix}]" for suffix in suffixes.split()]
    assert found.to_numpy().tolist() == [list(map(int, row.split())) for row in rows.split("/")]


@pytest.mark.parametrize("size", range(2, 7))
def test_polynomials_are_orthogonal_and_of_rising_degree(size):
    found = design(list(range(size)), "Z(P)").to_numpy()
    axes, triangle = np.linalg.qr(np.vander(np.arange(size), increasing=True))
    wanted = (axes * np.sign(triangle.diagonal()))[:, 1:]
    assert found / np.linalg.norm(found, axis=0) == pytest.approx(wanted)


@pytest.mark.parametrize(
    ("reference", "left_out"),
    [
        *zip(
            ["first", "second", "third", "fourth", "fifth", "last", "most-frequent"],
            "abcdefd",
            strict=True,
        )
    ],
)
def test_default_reference(reference, left_out):
    found = terms(list("fdbadce"), x="Z", reference=reference)
    assert found == [f"Z[{level}]" for level in "abcdef" if level != left_out]


def test_numbers_sort_by_value_and_text_naturally():
    assert terms(["10", "-1", "2.50", "9"], x_cat="Z") == ["Z[2.50]", "Z[9]", "Z[10]"]
    assert terms(["b", "A10", "a2", "a1"], x="Z") == ["Z[a2]", "Z[A10]", "Z[b]"]


@pytest.mark.parametrize("reference", ["New York", "Drug (low)", "a,b", "(0, 5]"])
def test_a_reference_may_hold_blanks_commas_and_brackets(reference):
    assert terms(["!", reference], x=f"Z(R;{reference})") == ["Z[!]"]


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--x 'Z(R;Califronia)'", "Did you mean 'California'?"),
        ("--x 'Z(Q)'", "'Q' is no coding"),
        ("--x 'Z(P;Ohio)'", "takes no reference"),
        ("--x 'Z(R'", "never closed"),
        ("--x 'Z(5)'", "needs at least 5 levels"),
        ("--x Z --reference fourth", "needs at least 4 levels"),
        ("--x 'Z(R),Z(B)'", "a second coding"),
        ("--x 'y(P)'", "is the counts"),
        ("--x 'id(P)'", "at most 6 levels"),
    ],
)
def test_bad_codings(flags, said):
    table_of(["California", "Ohio", "Utah"] * 2).to_csv("d.csv", index_label="id")
    assert said in refusal("run d.csv --y y", flags)


def test_uneven_levels_under_polynomial_coding_get_a_note():
    table_of([1, 2, 4]).to_csv("d.csv")
    assert "evenly spaced" in zipfit("run d.csv --y y --zeros none --x 'Z(P)'").err
