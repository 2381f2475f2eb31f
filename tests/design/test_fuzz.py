"""Whatever is typed, each parser gives a result or a ZipfitError."""

from contextlib import suppress

import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

import zipcli
from zipcli.data.delimited import read_delimited
from zipcli.settings.options import Settings

DATA = pd.DataFrame(
    {
        "y": [0, 1, 3, 2, 5, 1] * 4,
        "a": range(24),
        "b": list("uvw") * 8,
        "c d": [0.5, 2, None, 1] * 6,
    }
)
NAMES = [
    "a",
    "b",
    "c d",
    "`c d`",
    "y",
    "zz",
    "é",
    "`",
    "(",
    ")",
    " ",
    ",",
    "1",
    "0",
    "2.5",
    "'",
    "\n",
]


def texts(*words):
    return st.lists(st.sampled_from([*NAMES, *words]), max_size=9).map("".join) | st.text(
        max_size=12
    )


def assert_fits_or_refuses(**settings):
    with suppress(zipcli.ZipfitError):
        fit = zipcli.fit(DATA, zeros="none", **settings)
        assert fit.log_likelihood < 0


@given(texts("(R;u)", "(P)", ";", "*"))
def test_variable_lists(text):
    assert_fits_or_refuses(y="y", x=text)


@given(texts("+", "*", "|", "a*", "|b", "(A)"))
def test_custom_models(text):
    assert_fits_or_refuses(y="y", x_model=text)


@given(
    texts("==", "<", ">=", "!=", " and ", " or ", "not ", " in ", "[", "]", "'u'", "a>3", "b=='u'")
)
def test_filters(text):
    assert_fits_or_refuses(y="y", filter=text)


@given(
    texts(*"+-*/:^|.~", "%in%", "a+", "log(", "I(", "C(", "poly(a,2)", "bs(a", "offset(", "df=4")
)
def test_formulas(text):
    assert_fits_or_refuses(formula=f"y ~ {text}")


@given(texts(*"&|!<-+:", "==", "'u'", "b", "a>3", " %in% ", "c(", "as.numeric(", "TRUE", "levels="))
def test_calls_in_formulas(text):
    for call in ("I(", "factor(b,", "scale(a,"):
        assert_fits_or_refuses(formula=f"y ~ {call}{text})")


@given(texts("-", "/", "y,", "a-y", "cbind(", "~", "glm("))
def test_left_sides(text):
    assert_fits_or_refuses(formula=f"{text} ~ b")
    assert_fits_or_refuses(formula=f"cbind({text}) ~ b", family="binomial")


CELLS = st.sampled_from(
    [*'12,;\t|" \n\r.-', "y", "NA", "sep=", "é", "\r\n", "\ufeff", "1,5", "y,x\n"]
)


@given(
    st.lists(CELLS, max_size=25).map(lambda cells: "".join(cells).encode()) | st.binary(max_size=30)
)
def test_delimited_text(content):
    with suppress(zipcli.ZipfitError):
        table = read_delimited(content, Settings(), "the file")
        for name in table.names:
            column = table.column(name)
            assert len(column.categories.codes) == table.size
            assert column.is_categorical() or len(column.numbers) == table.size
