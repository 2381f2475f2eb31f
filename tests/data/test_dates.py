"""Dates in filters, formulas and levels. Expected values come from pandas's own dates."""

import numpy as np
import pandas as pd
import pytest
from support import FAULTS, assert_close, codes, coefficients, message, refusal, zipfit

import zipcli

US, PARQUET = FAULTS / "dates_us.csv", FAULTS / "dates.parquet"
DAYS = pd.date_range("2019-12-20", periods=12, freq="11D").repeat(2)
DATA = pd.DataFrame({"day": DAYS, "y": np.arange(24) % 7 + 1})
AMBIGUOUS = pd.DataFrame({"day": ["01/02/2020", "02/01/2020", "03/02/2020"], "y": [1, 2, 4]})


def fit(data, **settings):
    return zipcli.fit(
        data, **{"zeros": "none"} | ({} if "formula" in settings else {"y": "y"}) | settings
    )


def rows(data, condition, **settings):
    return list(fit(data, filter=condition, **settings).report("predicted")["row"])


def rows_where(passes):
    return list(np.flatnonzero(passes) + 1)


def spelled(pattern):
    return DATA.assign(day=DAYS.strftime(pattern))


def test_dates_compare_as_dates():
    assert len(rows(US, 'day >= "03/16/2020"')) == len(rows(US, "day >= 2020-03-16")) == 168
    assert len(rows(PARQUET, 'day <= "2020-03-16"')) == 252


@pytest.mark.parametrize(
    "pattern",
    [
        *("%m/%d/%Y", "%d/%m/%Y", "%d.%m.%Y", "%d-%m-%y", "%Y/%m/%d", "%Y%m%d", "%d%b%Y"),
        *("%d-%b-%y", "%A, %B %d, %Y", "%Y-%m-%dT%H:%M:%SZ", "%m/%d/%Y %I:%M %p"),
    ],
)
def test_usual_spellings(pattern):
    data, own = spelled(pattern), pd.Timestamp("2020-02-13").strftime(pattern)
    wanted = rows_where(DAYS >= "2020-02-13")
    assert rows(data, "day >= '13 Feb 2020'") == rows(data, f"'{own}' <= day") == wanted
    assert rows(data, "day in ('2020-02-13')") == wanted[:2]


def test_the_order_is_asked_for_only_if_it_matters():
    with pytest.raises(zipcli.ZipfitError, match="day and month could be swapped"):
        rows(AMBIGUOUS, "day >= '2020-02-01'")
    assert rows(AMBIGUOUS, "day >= '2020-02-01'", date_order="dmy") == [1, 3]
    assert rows(AMBIGUOUS, "day >= '2020-02-01'", date_order="mdy") == [2, 3]
    assert rows(AMBIGUOUS, "day == '2/1/2020'") == [2]
    assert rows(AMBIGUOUS, "day > '2019-12-31'") == [1, 2, 3]


def test_a_typed_date_follows_its_column():
    assert rows(spelled("%m/%d/%Y"), "day > '03/04/2020'") == rows_where(DAYS > "2020-03-04")
    assert rows(spelled("%d/%m/%Y"), "day > '03/04/2020'") == rows_where(DAYS > "2020-04-03")
    with pytest.raises(zipcli.ZipfitError, match="could be swapped"):
        rows(DATA, "day > '03/04/2020'")


@pytest.mark.parametrize(
    ("cells", "condition", "said"),
    [
        (["13/01/2020", "01/13/2020"], "day > '2020-01-01'", "mixes two orders"),
        (["2020-01-13", "2020-02-13", "2020-02-30"], "day > '2020-01-01'", "Row 3 .* '2020-02-30'"),
        (["2020-01-13", "2020-02-13"], "day > 'spring'", "'spring' is no date"),
        (["2020-01-13", "2020-02-13"], "day <= '2020-01'", "a whole month"),
        (["2020-01-13", "2020-02-13"], "day == '2020-01-14'", "has no date '2020-01-14'"),
        (["2020-01-13", "2020-02-13"], "day > '2020-01-14 10:00Z'", "has a time zone"),
        (["13 mars 2020", "2 avril 2020"], "day > '13 mars 2020'", "looks like a date"),
    ],
)
def test_refusals(cells, condition, said):
    with pytest.raises(zipcli.ZipfitError, match=said):
        rows(pd.DataFrame({"day": cells, "y": 1}), condition)


def test_years_months_and_school_years():
    assert rows(DATA, "day >= '2020' and day < '2020-03'") == rows_where(DAYS.month < 3)
    assert rows(spelled("%b %Y"), "day <= '2020-01'") == rows_where(DAYS < "2020-02-01")
    years = pd.DataFrame({"day": ["2010-11", "2011-12", "2012-13"], "y": 1})
    assert rows(years, "day > '2011-12'") == [3]


def test_times_of_day_and_zones():
    data = DATA.assign(day=(DAYS + pd.Timedelta(hours=23)).tz_localize("America/New_York"))
    noted = zipfit("run - --y y --filter \"day <= '2020-01-11'\"", stdin=data.to_csv().encode())
    assert "later on that day in 2 rows" in " ".join(noted.err.split())
    assert rows(data, "day < '2020-01-12'") == rows_where(DAYS <= "2020-01-11")
    instant = "2020-01-12 03:30+00:00"
    assert rows(data, f"day < '{instant}'") == rows_where(data["day"] < pd.Timestamp(instant))


def test_two_columns_and_missing_dates():
    data = spelled("%d.%m.%Y").assign(end=DAYS[::-1])
    data.loc[0, "day"] = None
    assert rows(data, "not day > end") == rows_where(DAYS[::-1] >= DAYS)[1:]
    assert fit(data, formula="y ~ I(day > end)").log_likelihood == pytest.approx(
        fit(DATA.assign(v=1.0 * (DAYS[::-1] < DAYS))[1:], x="v").log_likelihood
    )


@pytest.mark.parametrize("data", [DATA, spelled("%m/%d/%Y")])
@pytest.mark.parametrize("symbol", [">=", "=="])
def test_a_date_in_a_condition(data, symbol):
    passes = DAYS >= "2020-02-13" if symbol == ">=" else DAYS == "2020-02-13"
    found = coefficients(fit(data, formula=f"y ~ I(day {symbol} 'Feb 13, 2020')"))["estimate"]
    assert_close(np.exp(found.iloc[1]), DATA["y"][passes].mean() / DATA["y"][~passes].mean())


def test_days_are_numbers_in_saved_models_too():
    since = (DAYS - pd.Timestamp("2020-01-01")).days
    wanted = fit(DATA.assign(t=since), x="t")
    found = fit(spelled("%m/%d/%Y"), formula="y ~ I(days(day) - days('2020-01-01'))")
    assert_close(coefficients(found)["estimate"], coefficients(wanted)["estimate"])
    fit(DATA, x="days(day)").save("model.json")
    new = zipcli.load("model.json").predict(pd.DataFrame({"day": ["1 Jan 2021", None]}))
    assert_close(new["mean"][0], wanted.predict(pd.DataFrame({"t": [366]}))["mean"][0])
    assert np.isnan(new["mean"][1])


def test_a_seasonal_curve():
    angle = 2 * np.pi * (DAYS - pd.Timestamp("1970-01-01")).days / 365.25
    wanted = fit(DATA.assign(s=np.sin(angle), c=np.cos(angle)), x="s,c")
    found = fit(DATA, formula="y ~ sin(2*pi*days(day)/365.25) + cos(2*pi*days(day)/365.25)")
    assert_close(coefficients(found)["estimate"], coefficients(wanted)["estimate"])
    own = fit(DATA.assign(pi=angle), formula="y ~ sin(pi) + cos(pi)")
    assert_close(own.log_likelihood, wanted.log_likelihood)


def test_dates_as_a_factor_get_a_warning_unless_they_are_declared():
    DATA.to_excel("d.xlsx", index=False)
    for data in (spelled("%m/%d/%Y"), "d.xlsx"):
        assert "use days(day) in place of day" in message(fit(data, x="day"), "date_as_factor")
    for declared in ({"x_cat": "day"}, {"formula": "y ~ C(day)"}, {"x": "day", "as_text": "day"}):
        assert "date_as_factor" not in codes(fit("d.xlsx", **declared))
    assert "days(day)" in refusal("run", US, "--formula 'y ~ log(day)'")


def test_a_date_is_one_level_in_every_format():
    data = DATA.assign(day=DAYS + pd.to_timedelta(np.arange(24) // 22 * 90, "min"))
    data.to_excel("d.xlsx", index=False)
    data.to_parquet("d.parquet")
    names = [list(coefficients(fit(f, x_cat="day")).index) for f in ("d.xlsx", "d.parquet")]
    assert names[0] == names[1]
    assert (names[0][1], names[0][-1]) == ("Ps_day[2019-12-31]", "Ps_day[2020-04-19 01:30:00]")


@pytest.mark.parametrize("fitted", [DATA, spelled("%m/%d/%Y")])
def test_new_rows_are_matched_by_their_dates(fitted):
    model, means = fit(fitted, x_cat="day"), DATA.groupby("day")["y"].transform("mean")
    for new in (DATA, spelled("%d/%m/%Y"), spelled("%Y-%m-%d")):
        assert_close(model.predict(new)["mean"], means)


def test_a_model_whose_levels_are_spelled_as_timestamps_still_predicts():
    """Earlier releases saved a Parquet file's dates so."""
    fit(spelled("%Y-%m-%d 00:00:00.000000"), x_cat="day").save("model.json")
    found = zipcli.load("model.json").predict(DATA)["mean"]
    assert_close(found, DATA.groupby("day")["y"].transform("mean"))


def test_a_batch_learns_the_order_from_all_its_groups():
    data = pd.DataFrame({"day": ["01/02/2020", "03/01/2020", "13/01/2020", "14/02/2020"]})
    data.assign(g=[*"aabb"], y=[1, 2, 3, 4]).to_csv("d.csv", index=False)
    flags = "--by g --y y --zeros none --out out --jobs 1 --filter \"day >= '2020-02-01'\""
    assert zipfit("batch d.csv", flags).status == 0
    assert_close(np.exp(pd.read_csv("out/coefficients.csv")["estimate"]), [1, 4])


def test_a_saved_model_keeps_the_order_for_new_rows():
    fit(AMBIGUOUS, x="days(day)", date_order="dmy").save("model.json")
    model = zipcli.load("model.json")
    in_full = pd.DataFrame({"day": ["2020-02-01", "2020-01-02", "2020-02-03"]})
    assert_close(model.predict(AMBIGUOUS)["mean"], model.predict(in_full)["mean"])


def test_two_spellings_of_one_date_get_a_warning():
    data = pd.DataFrame({"day": ["1/17/2020", "01/17/2020", "2/3/2020"], "y": [1, 2, 4]})
    assert "are one date" in message(fit(data, x_cat="day"), "similar_levels")
    assert "similar_levels" not in codes(fit(data[1:], x_cat="day"))
