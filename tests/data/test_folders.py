"""The rows that --scheduler finds in a folder or a pattern, read here without a cluster."""

from pathlib import Path

import pandas as pd
import pytest
from support import refusal

import zipcli
from zipcli.fitting.partitioned import partitions
from zipcli.settings.options import Settings


def write(path, *counts):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    pd.DataFrame({"y": counts}).to_parquet(path)


def tables(data, **more):
    settings = Settings().changed({"data": data, **more})
    return [partition.read(settings) for partition in partitions.find_partitions(settings)]


def counts(data, name="y", **more):
    return [y for table in tables(data, **more) for y in table.column(name).numbers if y == y]


def keys(data, name="g"):
    return [label for table in tables(data) for label in table.column(name).categories.labels]


@pytest.mark.parametrize("data", ["sp", "sp/*", "sp/**", "sp/*/*"])
def test_links_bare_names_and_markers(data):
    write("sp/g=a/part-0.parquet", 1, 2)
    write("sp/g=b/000000_0", 3)
    write("elsewhere/p.parquet", 4)
    write("sp/_temporary/p.parquet", 99)
    Path("sp/g=c").symlink_to("../elsewhere")
    Path("sp/latest").symlink_to("g=a")
    Path("sp/g=d").mkdir()
    Path("sp/g=d/000000_0").write_text("y\n5\n")
    for marker in ("_SUCCESS", "README.md", "g=a/_SUCCESS", "g=a/.part-0.parquet.crc"):
        Path("sp", marker).touch()
    assert (counts(data), keys(data)) == ([1, 2, 3, 4, 5], list("abcd"))


def test_a_pattern_beside_a_marker():
    write("sp/p.parquet", 1)
    write("sp/_q.parquet", 2)
    Path("sp/_SUCCESS").touch()
    assert counts("sp/*") == [1]
    assert counts("sp/*.parquet") == [2, 1]


def test_a_key_may_begin_with_an_underscore():
    write("sp/_g=a/p.parquet", 1)
    assert keys("sp", "_g") == ["a"]


def test_what_is_left_out_is_named():
    write("sp/p.parquet", 1)
    write("sp/p.parquet.bak", 1)
    Path("sp/LICENSE").write_text("Free to use")
    assert counts("sp") == [1]
    assert "LICENSE and p.parquet.bak" in tables("sp")[0].notices[0].message


@pytest.mark.parametrize(("target", "said"), [("gone", "link to nothing"), (".", "lies in")])
def test_bad_links_are_refused(target, said):
    write("sp/g=a/p.parquet", 1)
    Path("sp/g=b").symlink_to(target)
    assert said in refusal("run sp --y y --scheduler local")


@pytest.mark.parametrize("mark", ["_delta_log/0.json", ".hoodie/a", "metadata/v1.metadata.json"])
def test_tables_with_versions_are_refused(mark):
    write("t/g=a/p.parquet", 1)
    write(f"t/{mark}", 0)
    for data in ("t", "t/g=a", "t/*/*.parquet", "."):
        with pytest.raises(zipcli.ZipfitError, match="old versions"):
            counts(data)
    assert "old versions" in refusal("run t --y y")
    assert counts("t/g=a/p.parquet") == [1]


def test_a_large_text_file_without_a_header_and_with_notes(monkeypatch):
    monkeypatch.setattr(partitions, "PARTITION_BYTES", 1_000)
    Path("d.csv").write_text("".join(f"{n},9\n" for n in range(500)) + "\nSource: made up\n")
    assert len(tables("d.csv", no_header=True)) > 2
    assert counts("d.csv", "V1", no_header=True, na="V2=9") == list(range(500))
    assert counts("d.csv", "V2", no_header=True, na="V2=9") == []
