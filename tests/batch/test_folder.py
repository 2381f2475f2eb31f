"""A batch's folder holds one batch's results, and whatever its user has put there."""

import errno
import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import DATA, refusal, zipfit

from zipcli.batch.journal import Journal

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
    monkeypatch.setattr("zipcli.batch.dispatch.can_start_workers", lambda: False)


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


def snapshot():
    return {path: path.read_bytes() for path in Path("out").rglob("*") if path.is_file()}


@pytest.mark.parametrize("outputs", ["", "--save-model m.json --store s.csv"])
@pytest.mark.parametrize(
    "files", ["typo.csv", "typo.csv b.csv", "bad.csv b.csv", "typo.csv bad.csv"]
)
def test_a_name_that_cannot_be_read_costs_no_earlier_results(files, outputs):
    Path("bad.csv").write_text("no_lb,x\n1,2\n3\n4,5\n")
    zipfit(BATCH, outputs)
    before = snapshot()
    assert files.split()[0] in refusal("batch", files, "--y no_lb --out out", outputs)
    assert snapshot() == before


@pytest.mark.parametrize("flags", ["", "--resume", "--by stags"])
@pytest.mark.parametrize("spoil", [Path.unlink, lambda path: path.write_text("")])
def test_nor_does_a_file_that_can_no_longer_be_read(spoil, flags):
    zipfit(BATCH, "--store s.csv")
    before = snapshot()
    spoil(Path("a.csv"))
    assert "would remove earlier results" in refusal(BATCH, "--store s.csv", flags)
    assert snapshot() == before


def test_a_bad_file_that_puts_nothing_at_stake_costs_only_its_fit():
    assert "does not exist" in refusal("batch typo.csv --y no_lb --out out")
    assert not Path("out").exists()
    for flags in ("", "--resume", "--zeros hurdle"):
        assert zipfit(BATCH, "typo.csv --store s.csv", flags).status == 1
        assert len(list(Path("out").rglob("s.csv"))) == 2


@pytest.mark.parametrize(
    ("again", "name"),
    [
        ("batch b.csv --y no_lb --out out --store s.csv", "s.csv"),
        (BATCH, "s.csv"),
        (f"{BATCH} --store s.csv", "s.kept-1.csv"),
        (f"{BATCH} --store s.csv --zeros hurdle", "s.kept-1.csv"),
    ],
)
@pytest.mark.parametrize("has_digests", [True, False])
def test_an_edited_file_is_neither_removed_nor_replaced(again, name, has_digests):
    zipfit(BATCH, "--store s.csv")
    if not has_digests:
        journal = Path("out/journal.jsonl")
        entries = map(json.loads, journal.read_text().splitlines())
        lines = (json.dumps({k: v for k, v in e.items() if k != "digests"}) for e in entries)
        journal.write_text("\n".join(lines))
    folder = next(Path("out/fits").glob("a-*"))
    (folder / "s.csv").write_text("mine")
    result = zipfit(again)
    assert (result.status, (folder / name).read_text()) == (0, "mine")
    assert f"{folder.name}/{name}" in result.err
    assert "Kept 1 earlier file " in result.err or not has_digests


def test_a_folder_within_a_table_with_versions_is_refused():
    Path("t/_delta_log").mkdir(parents=True)
    Path("t/site=2").mkdir()
    shutil.copy("a.csv", "t/site=2")
    for folder in ("t", "t/site=2"):
        assert "old versions" in refusal("batch", folder, "--y no_lb --out out")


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
