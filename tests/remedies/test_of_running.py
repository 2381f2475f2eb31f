"""The remedies of predictions, clusters, bootstraps and formats."""

import socket

import pytest
from following import Case, cases, follow
from support import DATA, example, refusal

import zipcli

HERDS = {"y": "incidence", "zeros": "none"}
LOCAL = HERDS | {"scheduler": "local"}


def new_rows(*dropped, **model):
    def save():
        zipcli.fit(DATA / "cbpp.csv", **HERDS, **model).save("m.json")
        example("cbpp")[:3].drop(columns=list(dropped)).to_csv("new.csv", index=False)
        return "new.csv"

    return save


def predicting(function, phrase, data, **settings):
    return Case(function, phrase, data, settings, "predict m.json")


INAPPLICABLE = "procedure.predict:_check_applicable"
CASES = [
    predicting(INAPPLICABLE, "no influence", new_rows(), store="s.csv", store_items="mu,influence"),
    predicting(INAPPLICABLE, "no random effect", new_rows(), given="typical"),
    predicting(INAPPLICABLE, "no effect without --store", new_rows(), store_at="size"),
    predicting(
        INAPPLICABLE, "no meaning", new_rows(family="binomial", trials="size"), exposure_value=2
    ),
    predicting("procedure.predict:new_rows", "no column of", new_rows("size", exposure="size")),
    predicting("procedure.predict:_as_given", "own effects", new_rows("herd", x_random="herd")),
    Case(
        "procedure.offered:check_offered",
        "needs all the rows",
        DATA / "cbpp.csv",
        LOCAL | {"report": "summary,residuals", "ci": "bootstrap", "resamples": 20},
    ),
    Case(
        "fitting.partitioned.remote:in_memory",
        "needs all the rows",
        DATA / "cbpp.csv",
        LOCAL | {"formula": "~ scale(size)"},
    ),
    Case(
        "fitting.partitioned.remote:in_memory",
        "takes one random factor",
        DATA / "cbpp.csv",
        LOCAL | {"x_random": "herd,period"},
    ),
    Case(
        "inference.bootstrap:bootstrap_intervals",
        "nearly all resamples",
        DATA / "underdispersed.csv",
        {"y": "y", "family": "negbin", "zeros": "truncated", "filter": "y > 0"}
        | {"ci": "bootstrap", "resamples": 20, "jobs": 1},
    ),
    *(
        Case(
            "reports.formats:_as_csv",
            "Write it as CSV",
            DATA / "cbpp.csv",
            HERDS | {"report": "residuals", "output": output, "plot_kinds": "rootogram"},
        )
        for output in ("r.docx", "r.xlsx")
    ),
]


@pytest.fixture(autouse=True)
def small_limits_and_no_worker_processes(monkeypatch):
    monkeypatch.setattr("zipcli.reports.formats.docx._MOST_CELLS", 50)
    monkeypatch.setattr("zipcli.reports.formats.xlsx._MOST_ROWS", 50)
    monkeypatch.setattr("zipcli.system.cluster.local.can_start_workers", lambda: False)


@cases(CASES)
def test_remedy(case):
    follow(case)


def test_a_local_cluster_stands_in_for_one_that_does_not_answer():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        settings = HERDS | {"scheduler": f"tcp://127.0.0.1:{closed.getsockname()[1]}"}
        follow(Case("system.cluster.connection:_client", "No Dask", DATA / "cbpp.csv", settings))


def test_a_folder_is_not_advised_to_do_without_its_scheduler(tmp_path):
    example("cbpp").to_csv("part.csv")
    said = refusal("run", tmp_path, "--y incidence --scheduler local --ci bootstrap")
    assert "Leave out that." in said
