import shutil
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

from neurolight import InputError
from neurolight.data import read_manifest
from neurolight.datasets import write_dataset
from neurolight.datasets.catalogue import DATASETS
from neurolight.datasets.dataset import digest_content
from neurolight.datasets.preparing import prepare


def change(**fields):
    DATASETS["lines"] = replace(DATASETS["lines"], **fields)


def test_a_cached_dataset_needs_no_origin_until_its_version_rises(lines):
    folder = prepare("lines")
    shutil.rmtree(lines)
    assert prepare("lines") == folder
    change(version=2)
    with pytest.raises(InputError, match="could not be fetched"):
        prepare("lines")


def test_a_copy_that_was_made_under_another_hash_is_not_used(lines, caplog):
    prepare("lines")
    change(own_hash="retuned")
    prepare("lines")
    prepare("lines")
    assert caplog.text.count("made again") == 1


def test_of_several_that_ask_at_once_one_makes_it(lines):
    write, calls = DATASETS["lines"].write, []

    def slowly(source, folder):
        calls.append(folder)
        time.sleep(0.2)
        write(source, folder)

    change(write=slowly)
    with ThreadPoolExecutor(4) as pool:
        counts = list(pool.map(lambda _: len(read_manifest("lines")), range(4)))
    assert (counts, len(calls)) == ([3] * 4, 1)


@pytest.mark.parametrize("damage", ["edit", "delete"])
def test_a_damaged_copy_is_made_again(lines, damage, caplog):
    label = prepare("lines") / "val.swc"
    label.write_text("1 2 0 0 0 1 -1\n") if damage == "edit" else label.unlink()
    prepare("lines")
    assert label.read_bytes() == (lines / "data/val.swc").read_bytes()
    assert "damaged or out of date" in caplog.text


def test_other_content_than_the_stored_hash_is_refused(lines, publish, left_over):
    content = digest_content(prepare("lines"))
    (lines / "data/val.swc").write_text("1 2 2 6 4 1 -1\n2 2 28 6 4 1 1\n")
    publish("lines", version=2, content=content)
    with pytest.raises(InputError, match=f"came out with the hash .*, not {content}"):
        prepare("lines")
    assert left_over() == ["lines-v1"]


@pytest.mark.parametrize(
    ("fault", "raised"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(28, "full"), InputError)],
)
def test_a_break_while_writing_leaves_nothing(lines, left_over, fault, raised):
    def break_off(source, folder):
        (folder / "manifest.csv").touch()
        raise fault

    change(write=break_off)
    with pytest.raises(raised):
        prepare("lines")
    assert left_over() == []


def test_what_a_kill_has_left_is_cleared(lines, cache, left_over):
    (cache / "datasets/.lines-v1.partial/draft").mkdir(parents=True)
    (cache / "datasets/.lines-v1.partial/draft/half.tif").touch()
    assert not (prepare("lines") / "half.tif").exists()
    assert left_over() == ["lines-v1"]


def test_writing_out_replaces_only_its_own_files_and_only_when_told(lines, tmp_path):
    (out := tmp_path / "out").mkdir()
    (out / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match="--overwrite"):
        write_dataset("lines", out)
    manifest = write_dataset("lines", out, overwrite=True)
    assert [entry.image.parent for entry in read_manifest(manifest)] == [out] * 3
    assert (out / "notes.txt").read_text() == "mine"
    assert "Cite Ada 1843" in (out / "README.txt").read_text()


@pytest.mark.parametrize("name", ["manifest.csv", "README.txt"])
def test_writing_out_replaces_an_earlier_copy_but_no_users_file_of_the_same_name(
    lines, tmp_path, name
):
    (out := tmp_path / "out").mkdir()
    (out / name).write_text("mine")
    with pytest.raises(InputError, match="is not from a copy of lines"):
        write_dataset("lines", out, overwrite=True)
    assert [(file.name, file.read_text()) for file in out.iterdir()] == [(name, "mine")]
    (out / name).unlink()
    assert write_dataset("lines", out) == write_dataset("lines", out, overwrite=True)


@pytest.mark.parametrize("files", ["{}", "[]", '["manifest.csv"]'])
def test_a_damaged_record_vouches_for_nothing(lines, files, caplog):
    (prepare("lines") / ".files.json").write_text(f'{{"content": null, "files": {files}}}')
    prepare("lines")
    assert "made again" in caplog.text
