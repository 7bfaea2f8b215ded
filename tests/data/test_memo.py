import logging

import pytest

from neurolight import io
from neurolight.data import check_dataset, make_phantom
from neurolight.data.memo import Memo
from neurolight.progress import silenced


def warn():
    logging.getLogger("neurolight.io.any").warning("mind %s", "this")
    return [1]


def test_a_kept_result_warns_as_computing_it_did_even_if_that_was_silenced(tmp_path, caplog):
    with silenced("neurolight.io"):
        assert Memo(tmp_path).get("key", warn) == [1]
    assert not caplog.messages
    assert Memo(tmp_path).get("key", pytest.fail) == [1]
    assert caplog.messages == ["mind this"]


def test_a_step_within_a_step_warns_once(tmp_path, caplog):
    memo = Memo(tmp_path)
    memo.get("outer", lambda: memo.get("inner", warn))
    memo.get("inner", warn)
    assert caplog.messages == ["mind this"]


def test_a_damaged_or_unwritable_cache_only_costs_time(tmp_path):
    Memo(tmp_path).get("key", warn)
    (kept := next(tmp_path.iterdir())).write_text("[")
    assert Memo(tmp_path).get("key", lambda: 2) == 2
    assert Memo(kept).get("key", lambda: 3) == 3


def test_unchanged_files_are_not_checked_again_and_edited_ones_are(tmp_path, monkeypatch):
    phantom, other = (make_phantom((12, 90, 90), seed=seed) for seed in (5, 6))
    io.write_image(tmp_path / "images/a.tif", io.Image(phantom.image))
    io.write_swc(tmp_path / "labels/a.swc", other.tree)
    (first,) = check_dataset(tmp_path)
    with monkeypatch.context() as patch:
        for slow in "label_checks.find_misplacement", "checks.looks_inverted":
            patch.setattr(f"neurolight.data.{slow}", pytest.fail)
        patch.setattr("neurolight.io.tracings.swc.read", pytest.fail)
        assert check_dataset(tmp_path) == [first]
    io.write_swc(tmp_path / "labels/a.swc", phantom.tree, overwrite=True)
    assert check_dataset(tmp_path) == []


def test_a_kept_result_that_has_changed_is_computed_again(tmp_path):
    Memo(tmp_path).get("key", lambda: [12.345])
    (kept := next(tmp_path.iterdir())).write_text(kept.read_text().replace("12.345", "92.345"))
    assert Memo(tmp_path).get("key", lambda: [12.345]) == [12.345]
