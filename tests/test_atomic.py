import pytest

from neurolight import InputError
from neurolight.atomic import write_text, writing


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
