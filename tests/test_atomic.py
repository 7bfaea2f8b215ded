import csv
import os
import subprocess
import sys
from pathlib import Path

import pytest

from neurolight import InputError
from neurolight.atomic import refuse_existing, unescape_formula, write_rows, write_text, writing


def test_an_existing_file_is_kept_unless_overwriting_is_asked(tmp_path):
    path = tmp_path / "a.txt"
    write_text(path, "old")
    with pytest.raises(InputError, match="--overwrite"):
        write_text(path, "new")
    assert path.read_text() == "old"
    write_text(path, "new", overwrite=True)
    assert path.read_text() == "new"


def test_a_full_disk_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "a.txt"
    path.write_text("old")

    def fill_the_disk():
        with writing(path, overwrite=True) as draft:
            draft.write_text("half")
            raise OSError(28, "No space left on device")

    with pytest.raises(InputError, match="No space left"):
        fill_the_disk()
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("a.txt", "old")]


def test_a_folder_replaces_a_folder(tmp_path):
    for name in ("first", "second"):
        with writing(tmp_path / "a.zarr", overwrite=True) as draft:
            (draft / name).mkdir(parents=True)
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["a.zarr", "second"]


def write_store(path, text, **options):
    with writing(path, overwrite=True, **options) as draft:
        (draft / "0").mkdir(parents=True)
        for name in "zarr.json", "0/zarr.json":
            (draft / name).write_text(text)


def test_all_is_flushed_before_the_rename_and_the_folders_after_it(tmp_path, monkeypatch):
    path, flushed = tmp_path / "new" / "a.zarr", {False: set(), True: set()}
    monkeypatch.setattr(os, "fsync", lambda file: flushed[path.exists()].add(os.fstat(file).st_ino))
    write_store(path, "{}")
    assert flushed[False] == {each.stat().st_ino for each in (tmp_path, path, *path.rglob("*"))}
    assert flushed[True] == {path.parent.stat().st_ino}


def test_a_failure_between_a_folders_two_renames_leaves_the_old_one(tmp_path, monkeypatch):
    write_store(path := tmp_path / "a.zarr", "old")
    rename = Path.rename

    def interrupted(source, target):
        if target == path and (source / "zarr.json").read_text() == "new":
            raise KeyboardInterrupt
        return rename(source, target)

    monkeypatch.setattr(Path, "rename", interrupted)
    with pytest.raises(KeyboardInterrupt):
        write_store(path, "new")
    assert ((path / "zarr.json").read_text(), list(tmp_path.iterdir())) == ("old", [path])


def test_after_a_kill_between_them_the_next_command_puts_it_back(tmp_path):
    write_store(path := tmp_path / "a.zarr", "old")
    killed = f"""
import os, pathlib
from neurolight.atomic import writing
pathlib.Path.rename = lambda *paths: os.rename(*paths) or os._exit(9)
with writing(pathlib.Path({str(path)!r}), overwrite=True) as draft:
    draft.mkdir()
"""
    assert subprocess.run([sys.executable, "-c", killed]).returncode == 9
    with pytest.raises(InputError, match="already exists"):
        refuse_existing(path, overwrite=False)
    assert (path / "zarr.json").read_text() == "old"


@pytest.mark.parametrize("is_store", [False, True])
def test_a_store_replaces_no_folder_that_holds_other_files(tmp_path, is_store):
    path = tmp_path / "a.zarr"
    write_store(path, "old") if is_store else path.mkdir()
    (path / "notes.txt").write_text("mine")
    for attempt in lambda: refuse_existing(path, overwrite=True), lambda: write_store(path, "new"):
        with pytest.raises(InputError, match=r"holds notes\.txt"):
            attempt()
    assert (path / "notes.txt").read_text() == "mine"


def test_a_file_that_appears_during_the_writing_is_kept(tmp_path):
    def race():
        with writing(tmp_path / "a.txt") as draft:
            draft.write_text("ours")
            (tmp_path / "a.txt").write_text("theirs")

    with pytest.raises(InputError, match="already exists"):
        race()
    assert (tmp_path / "a.txt").read_text() == "theirs"


def test_no_cell_is_a_formula_and_each_reads_back(tmp_path):
    texts = ["=1+1", "+a", "-a", "@a", "\t=a", "'=a", "'a", "-2.5", "-2+3", "# a", "a=b"]
    write_rows(tmp_path / "a.csv", [{"=id": text} for text in texts])
    cells = [cell for (cell,) in csv.reader((tmp_path / "a.csv").read_text().splitlines())]
    assert [cell for cell in cells if cell.strip()[0] in "=+-@#"] == ["-2.5"]
    assert [*map(unescape_formula, cells)] == ["=id", *texts]
