"""A batch's folder holds one batch's results, and whatever its user has put there."""

import errno
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import DATA, refusal, zipfit

from zipcli.batch.journal import Journal
from zipcli.batch.work import fit_job

BATCH = "batch a.csv b.csv --y no_lb --out out"
# A real batch, which halts in the middle of writing its first fit's files until it is killed.
HALTING = """
import pathlib, sys, zipcli.cli
move = pathlib.Path.replace
def halt(draft, target):
    move(draft, target)
    if target.name == "s.csv":
        print("halted", flush=True)
        sys.stdin.read()
pathlib.Path.replace = halt
zipcli.cli.main()
"""


@pytest.fixture(autouse=True)
def two_files_fitted_in_this_process(in_scratch_folder, monkeypatch):
    for name in ("a.csv", "b.csv"):
        shutil.copy(DATA / "possums.csv", name)
    monkeypatch.setattr(
        "zipcli.batch.dispatch._on_cores",
        lambda jobs, settings: ((job, fit_job(job, settings)) for job in jobs),
    )


def contents():
    """Every file and folder, without the digests in their names."""
    paths = (path for path in Path("out").rglob("*") if path.name != ".zipfit.lock")
    names = ("/".join(part.split("-no_lb-")[0] for part in path.parts[1:]) for path in paths)
    return sorted(set(names) - {"journal.jsonl"})


def interrupt_after(fits, monkeypatch):
    record, done = Journal.record, []

    def interrupted(journal, *arguments):
        if len(done) == fits:
            raise KeyboardInterrupt
        done.append(record(journal, *arguments))

    monkeypatch.setattr(Journal, "record", interrupted)


def test_a_second_batch_is_refused_until_the_first_is_killed_and_then_clears_up():
    flags = [*BATCH.split(), "--store", "s.csv", "--save-model", "m.json", "--jobs", "1"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-c", HALTING, *flags], **pipes) as first:
        try:
            assert first.stdout.readline().strip() == b"halted"
            halfway = contents()
            assert "fits/a/s.csv" in halfway and any(name.endswith(".part") for name in halfway)
            assert "Another zipfit batch is writing to out" in refusal(BATCH)
            assert contents() == halfway
        finally:
            first.kill()
    assert zipfit(BATCH).status == 0
    assert contents() == ["coefficients.csv", "summary.csv"]


def test_an_interrupted_rerun_leaves_nothing_of_the_old_settings(monkeypatch):
    zipfit(BATCH, "--save-model m.json --store s.csv")
    interrupt_after(1, monkeypatch)
    assert zipfit(BATCH, "--save-model m.json --zeros hurdle").status == 130
    assert contents() == ["fits", "fits/a", "fits/a/m.json"]
    assert "hurdle" in next(Path("out").rglob("m.json")).read_text()


def test_an_interrupted_repeat_and_a_refused_rerun_lose_nothing(monkeypatch):
    zipfit(BATCH, "--save-model m.json")
    whole = contents()
    assert "--scheduler must be" in refusal(BATCH, "--zeros hurdle --scheduler nowhere")
    interrupt_after(1, monkeypatch)
    assert zipfit(BATCH, "--save-model m.json").status == 130
    assert contents() == whole


def test_fits_that_left_the_batch_go_but_the_users_files_stay():
    zipfit(BATCH, "--save-model m.json")
    for folder in (Path("out"), next(Path("out/fits").glob("b-*"))):
        (folder / "mine.part").write_text("mine")
    Path("out/fits/empty").mkdir()
    result = zipfit("batch a.csv --y no_lb --out out")
    assert "Removed the files of 1 earlier fit " in result.err
    assert "unknown files there: fits/b-no_lb-" in result.err
    assert contents() == [
        *("coefficients.csv", "fits", "fits/b", "fits/b/mine.part", "fits/empty"),
        *("mine.part", "summary.csv"),
    ]


def test_a_table_that_no_batch_wrote_is_not_cleared_away(monkeypatch):
    Path("out").mkdir()
    Path("out/summary.csv").write_text("dataset,y,mine")
    interrupt_after(0, monkeypatch)
    assert zipfit(BATCH).status == zipfit(BATCH).status == 130
    assert Path("out/summary.csv").read_text() == "dataset,y,mine"


def test_a_file_system_without_locks_still_serves(monkeypatch):
    def refuse(*arguments, **options):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("filelock.FileLock", refuse)
    result = zipfit(BATCH)
    assert (result.status, "out cannot be locked" in result.err) == (0, True)
