"""The summary's null model, reached from the fit's intercepts, is that of the whole search."""

import math

import pytest
from support import assert_close, example

import zipcli
from zipcli.inference import goodness


@pytest.mark.parametrize(
    "settings",
    [
        {"xz": "Female,MentorArts"},
        {"xz": "Female,MentorArts", "weights": "Prestige", "zero_link": "probit"},
        {"xz": "MentorArts", "zeros": "hurdle", "family": "negbin"},
        {"x": "MentorArts", "d": "Female", "zeros": "none", "family": "nb1"},
    ],
    ids=str,
)
def test_the_short_way_to_the_null_model_ends_where_the_search_does(settings, monkeypatch):
    fit = zipcli.fit(example("long1990"), y="Articles", **settings)
    with monkeypatch.context() as patch:
        patch.delattr(goodness, "solve")
        short = fit.report("summary")["pseudo_r2"]
    monkeypatch.setattr(goodness, "_nearby_null", lambda *_: math.nan)
    assert short[0] > 0
    assert_close(short, fit.report("summary")["pseudo_r2"], 1e-12)


def test_a_null_model_at_a_limit_is_left_to_the_search():
    """Without its terms, this ZINB has no excess zeros."""
    data, settings = example("long1990"), {"y": "Articles", "family": "negbin"}
    fit, null = zipcli.fit(data, xz="MentorArts", **settings), zipcli.fit(data, **settings)
    assert (fit.status, null.status) == ("converged", "boundary")
    wanted = 1 - fit.log_likelihood / null.log_likelihood
    assert_close(fit.report("summary")["pseudo_r2"], wanted, 1e-10)
