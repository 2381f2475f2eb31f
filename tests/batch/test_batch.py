"""zipfit batch."""

import math
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import cloudpickle
import pandas as pd
import psutil
import pyreadstat
import pytest
from support import COMMAND, DATA, FIXTURES, assert_close, coefficients, example, refusal, zipfit

import zipcli
from zipcli.batch import dispatch
from zipcli.batch.jobs import Outcome

MODEL = "--y no_lb --xz lstags --out out"


@pytest.fixture(autouse=True)
def workers_only_where_needed(request, monkeypatch):
    """Starting a worker takes far longer than these fits do."""
    if "workers" not in request.fixturenames:
        monkeypatch.setattr(dispatch, "can_start_workers", lambda: False)


@pytest.fixture
def workers():
    """A test that takes this fits its batches in worker processes."""


def table(name, folder="out"):
    return pd.read_csv(f"{folder}/{name}.csv")


def tables(folder):
    return [Path(folder, name).read_text() for name in ("summary.csv", "coefficients.csv")]


def resampled(count):
    Path("data").mkdir()
    data = example("possums")
    for seed in range(count):
        data.sample(frac=1, replace=True, random_state=seed).to_csv(
            f"data/d{seed}.csv", index=False
        )
    return [f"data/d{seed}.csv" for seed in range(count)]


def test_files_in_order_each_as_its_own_run_and_a_bad_one_costs_only_itself(workers):
    files = resampled(4)
    Path(files[1]).write_text("no_lb,lstags\n1,2\n0.5,3\n")
    order = [files[3], files[1], "absent.csv", files[0]]
    result = zipfit("batch", *order, MODEL)
    summary, listed = table("summary"), table("coefficients")
    assert result.status == 1
    assert list(summary["dataset"]) == order
    assert list(summary["status"]) == ["converged", "error", "error", "converged"]
    assert "0.5 in row 2" in summary["message"][1] and "0.5 in row 2" in result.err
    assert "absent.csv does not exist" in summary["message"][2]
    for file in (files[3], files[0]):
        alone = zipcli.fit(file, y="no_lb", xz="lstags")
        assert_close(
            summary.set_index("dataset").loc[file, "log_likelihood"], alone.log_likelihood, 1e-12
        )
        assert_close(
            listed.query("dataset == @file")["std_error"], coefficients(alone)["std_error"], 1e-10
        )
    assert not Path("out/fits").exists()


def test_groups_and_several_counts_with_their_own_files(workers):
    data = example("dmft").assign(Twice=lambda d: 2 * d["DMFT"])
    names = {
        "educ": "../x",
        "all": "/tmp/y",
        "control": "A b",
        "enrich": "a_b",
        "rinse": "..",
        "hygiene": "=1",
    }
    data["Treatment"] = data["Treatment"].map(names)
    data.to_csv("d.csv", index=False)
    flags = (
        "--by Treatment --y DMFT,Twice --x Gender --report residuals --format csv --store ../s.csv"
    )
    assert zipfit("batch d.csv --out out --save-model m.json", flags).status == 0
    summary = table("summary")
    assert (len(summary), summary["folder"].nunique(), list(summary["y"][:2])) == (
        12,
        12,
        ["DMFT", "Twice"],
    )
    assert sorted(path.name for path in Path().iterdir()) == ["d.csv", "out"]
    row = summary.query("dataset == '../x' and y == 'Twice'").iloc[0]
    folder, alone = Path("out", row["folder"]), data.query("Treatment == '../x'")
    assert sorted(path.name for path in folder.iterdir()) == ["m.json", "report.csv", "s.csv"]
    assert list(pd.read_csv(folder / "report.csv")["row"]) == list(alone.index + 1)
    assert_close(row["log_likelihood"], zipcli.fit(alone, y="Twice", x="Gender").log_likelihood)


def test_a_variable_has_one_type_in_all_groups_and_rows_without_a_group_are_listed():
    levels = ["1", "2"] * 10 + ["1", "many", "lots", "few"] * 15
    pd.DataFrame({"g": ["a"] * 20 + ["b"] * 59 + [None], "x": levels, "y": range(80)}).to_csv(
        "d.csv"
    )
    assert zipfit("batch d.csv --by g --y y --x x --zeros none --out out").status == 1
    assert list(table("coefficients").query("dataset == 'a'")["term"]) == ["Intercept", "x[2]"]
    assert table("summary")["message"].iloc[-1] == "Rows with g missing are in no group."


def test_files_of_one_name_do_not_collide():
    for folder, file in zip("ab", resampled(2), strict=True):
        Path(folder).mkdir()
        shutil.move(file, f"{folder}/d.csv")
    zipfit("batch a b", MODEL, "--plots plots --plot-kinds rootogram")
    assert len({path.read_bytes() for path in Path("out/fits").glob("*/plots/rootogram.png")}) == 2


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("summary.csv --y no_lb --out .", "would overwrite the input"),
        ("summary.csv --y no_lb --zeros none --z lstags --out out", "no zero part"),
        ("summary.csv --y no_lb --by Sight --out out", "'Sight', which is no column"),
        ("summary.csv --y no_lb --store s.doc --out out", "must end in"),
        ("summary.csv --y no_lb", "--out"),
    ],
)
def test_bad_usage_stops_before_any_fit(flags, said):
    shutil.copy(DATA / "possums.csv", "summary.csv")
    assert said in refusal("batch", flags)
    assert [path.name for path in Path().iterdir()] == ["summary.csv"]


def die_on_the_second_file(job, settings):
    from zipcli.batch.work import fit_job

    return os._exit(9) if job.file.endswith("d1.csv") else fit_job(job, settings)


def test_a_dead_worker_costs_only_its_fit(workers, monkeypatch):
    cloudpickle.register_pickle_by_value(sys.modules[__name__])
    monkeypatch.setattr(dispatch, "_fit", die_on_the_second_file)
    assert zipfit("batch", *resampled(6), MODEL, "--jobs 2").status == 1
    summary = table("summary")
    assert list(summary["status"] == "error") == [False, True, False, False, False, False]
    assert "worker process died" in summary["message"][1]


def heed_interrupts():
    """Tests that run in the background inherit an ignored SIGINT."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_resuming_gives_the_tables_of_an_unbroken_run(stop):
    resampled(14)
    flags = "data --y no_lb --xz lstags --ci bootstrap --resamples 20 --store s.csv --out"
    journal = Path("out/journal.jsonl")
    with subprocess.Popen(
        [*COMMAND, "batch", *flags.split(), "out"],
        stderr=subprocess.PIPE,
        preexec_fn=heed_interrupts,
    ) as process:
        while not (journal.exists() and journal.read_text().count("\n") > 2):
            assert process.poll() is None
            time.sleep(0.005)
        children = psutil.Process(process.pid).children()
        process.send_signal(stop)
        assert b"Traceback" not in process.stderr.read()  # ends when the last worker has gone
    assert children and not Path("out/summary.csv").exists()
    journal.write_text(journal.read_text()[:-40])  # a torn last line
    resumed = zipfit("batch", flags, "out --resume")
    zipfit("batch", flags, "whole")
    assert tables("out") == tables("whole")
    assert "Resuming: 0 of" not in resumed.err


def test_resuming_notices_changed_data_settings_and_lost_files():
    files = resampled(3)
    zipfit("batch data", MODEL, "--store s.csv")
    example("possums").to_csv(files[0], index=False)
    next(Path("out/fits").glob("d1-*/s.csv")).unlink()
    assert (
        "1 of 3 fits done; 1 will be refitted"
        in zipfit("batch data", MODEL, "--store s.csv --resume").err
    )
    assert table("summary")["log_likelihood"][0] == pytest.approx(-208.0648033)
    assert len(list(Path("out/fits").glob("*/s.csv"))) == 3
    assert (
        "0 of 3 fits done; 3 will be" in zipfit("batch data", MODEL, "--zeros hurdle --resume").err
    )
    assert not list(Path("out/fits").glob("*/s.csv"))


def test_a_batch_folder_of_format_version_1_still_opens(monkeypatch):
    """Never regenerate this folder."""
    shutil.copytree(FIXTURES / "version_1" / "batch", "out")
    shutil.copy(DATA / "possums.csv", "possums.csv")
    monkeypatch.setattr("zipcli.batch.jobs.__version__", "0.1.0")
    assert "1 of 1 fit done" in zipfit("batch possums.csv --resume", MODEL).err
    assert table("summary")["log_likelihood"][0] == pytest.approx(-208.0648033)
    Path("out/journal.jsonl").write_text('{"kind": "zipfit batch", "format_version": 2}\n')
    assert "upgrade zipfit" in refusal("batch possums.csv --resume", MODEL)


def test_a_filter_may_leave_out_whole_groups():
    flags = "--by Ethnic --y DMFT --filter \"Ethnic != 'black'\" --out out"
    assert zipfit("batch", DATA / "dmft.csv", flags).status == 0
    assert list(table("summary")["dataset"]) == ["brown", "white"]
    assert table("summary")["message"].isna().all()


@pytest.mark.parametrize("flags", ["--formula 'no_lb ~ stags + ('", "--y no_lb --filter 'stags >'"])
def test_a_syntax_error_is_told_once(flags):
    assert "^" in refusal("batch", *resampled(3), "--out out", flags)
    assert not Path("out").exists()


def test_the_output_may_lie_among_the_data():
    resampled(2)
    Path("data/README.txt").write_text("About these files")
    for _ in range(2):
        result = zipfit("batch data --y no_lb --out data --resume --store s.csv")
        assert (result.status, "Skipped in data: README.txt. " in result.err) == (0, True)
    assert len(table("summary", "data")) == 2


def test_a_folder_gives_every_kind_of_data_file_and_names_the_rest():
    Path("data/older").mkdir(parents=True)
    data = example("possums")[["no_lb"]].astype(float).rename(columns={"no_lb": "Y"})
    for name in ("a.csv.bz2", "b.csv.xz", "_draft.csv", "notes.doc"):
        data.to_csv(f"data/{name}", index=False)
    pyreadstat.write_sav(data, "data/c.zsav", compress=True)
    pyreadstat.write_por(data, "data/d.por")
    for name in ("e.rds", "f.rda", "g.RData", "h.arrows"):
        Path("data", name).touch()
    result = zipfit("batch data --y Y --zeros none --out out --jobs 1")
    assert "Skipped in data: _draft.csv, notes.doc and older/." in result.err
    assert [Path(name).name[0] for name in table("summary")["file"]] == list("abcdefgh")
    assert_close(table("coefficients")["estimate"], [math.log(data["Y"].mean())] * 4)


def test_a_template_may_give_the_groups_to_a_batch_alone():
    Path("t.toml").write_text(f"data = '{DATA / 'dmft.csv'}'\ny = 'DMFT'\nby = 'Gender'")
    for flags, column in (("", "Gender"), ("--by Ethnic", "Ethnic")):
        assert zipfit("batch --template t.toml --out out", flags).status == 0
        sizes = table("summary").set_index("dataset")["rows_used"]
        assert sizes.to_dict() == example("dmft")[column].value_counts().to_dict()
    zipfit("batch --template t.toml --out out --by ''")
    assert list(table("summary")["rows_used"]) == [797]
    for command in ("run", "compare"):
        assert "zipfit batch --template t.toml" in refusal(command, "--template t.toml")
    with pytest.raises(zipcli.ZipfitError, match="a fit to each group"):
        zipcli.fit(template="t.toml")


def test_a_caret_in_a_name_is_no_syntax_error():
    files = resampled(3)
    example("possums").rename(columns={"no_lb": "n^2"}).to_csv(files[1], index=False)
    assert zipfit("batch data --y n^2 --filter 'stags >= 0' --out out --jobs 1").status == 1
    assert list(table("summary")["status"]) == ["error", "converged", "error"]


def die_on_two_files(job, settings):
    """For good on one, and only the first time on another. Each try leaves a line."""
    with Path(job.path.parent, "tries.log").open("a") as log:
        log.write(f"{job.file}\n")
    tries = Path(job.path.parent, "tries.log").read_text().split().count(job.file)
    if job.file.endswith("d3.csv") or (job.file.endswith("d20.csv") and tries == 1):
        os._exit(9)
    return Outcome("converged", job.file)


def test_a_death_costs_none_of_the_fits_that_shared_its_trip(workers, monkeypatch):
    cloudpickle.register_pickle_by_value(sys.modules[__name__])
    monkeypatch.setattr(dispatch, "_fit", die_on_two_files)
    files = resampled(80)
    assert zipfit("batch", *files, MODEL, "--jobs 2").status == 1
    messages = list(table("summary")["message"])
    assert "worker process died" in messages.pop(3)
    assert messages == files[:3] + files[4:]
    assert Path("data/tries.log").read_text().split().count(files[3]) == 3  # twice alone


def test_a_trip_that_runs_out_of_time_hands_its_other_fits_back(monkeypatch):
    monkeypatch.setattr(dispatch, "_TRIP_SECONDS", -1)
    assert dispatch._fit_in_turn(lambda job, settings: job, ["a", "b"], None) == ["a"]


def slow_on_some(job, settings):
    time.sleep(0.25 * job.file.endswith("1.csv"))
    return Outcome("converged", job.file)


def test_fits_that_are_handed_back_keep_their_own_results(workers, monkeypatch):
    cloudpickle.register_pickle_by_value(sys.modules[__name__])
    monkeypatch.setattr(dispatch, "_fit", slow_on_some)
    files = resampled(40)
    assert zipfit("batch", *files, MODEL, "--jobs 2").status == 0
    assert list(table("summary")["message"]) == files
    assert len(Path("out/journal.jsonl").read_text().splitlines()) == 1 + len(files)
