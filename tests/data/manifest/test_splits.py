from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from neurolight.data.manifest.reading import read_manifest
from neurolight.errors import InputError


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("splits")
    for number in range(40):
        (folder / f"{number}.tif").touch()
    (folder / "link.tif").symlink_to("0.tif")
    return folder


def entries(folder, rows, seed=0):
    """Rows are (id, image, group, split, label), or the start of that."""
    lines = [",".join(map(str, (name, f"{image}.tif", *rest))) for name, image, *rest in rows]
    (folder / "m.csv").write_text("\n".join(["id,image,group,split,label", *lines]))
    return read_manifest(folder / "m.csv", split_seed=seed)


def splits(folder, rows, seed=0):
    return {entry.id: entry.split for entry in entries(folder, rows, seed)}


def volumes(count):
    return [(number, number) for number in range(count)]


@pytest.mark.parametrize(
    ("count", "sizes"),
    [
        (1, [1, 0, 0]),
        (2, [1, 1, 0]),
        (3, [1, 1, 1]),
        (4, [2, 1, 1]),
        (7, [5, 1, 1]),
        (40, [28, 6, 6]),
    ],
)
def test_shares_are_70_15_15_with_train_then_val_then_test_filled_first(folder, count, sizes):
    found = Counter(splits(folder, volumes(count)).values())
    assert [found["train"], found["val"], found["test"]] == sizes


def test_the_seed_decides_and_the_order_of_the_rows_does_not(folder):
    assert splits(folder, volumes(20)) == splits(folder, volumes(20)[::-1])
    assert splits(folder, volumes(20)) != splits(folder, volumes(20), seed=1)


@given(
    st.lists(st.tuples(st.integers(0, 11), st.sampled_from([*"abcd", "", ""])), min_size=1),
    st.integers(0, 99),
)
def test_no_group_and_no_image_is_in_two_splits(folder, rows, seed):
    found = entries(folder, [(number, *row) for number, row in enumerate(rows)], seed)
    assert len({(e.image, e.split) for e in found}) == len({e.image for e in found})
    assert len({(e.group, e.split) for e in found if e.group}) == len(
        {e.group for e in found if e.group}
    )
    assert "train" in {e.split for e in found}


@pytest.mark.parametrize("seed", range(4))
def test_a_dominant_group_trains(folder, seed):
    rows = [(n, n, "large" if n < 12 else n) for n in range(15)]
    assert splits(folder, rows, seed)["0"] == "train"


def test_a_group_typed_in_two_ways_is_one(folder):
    rows = [(0, 0, "Fly 1"), (1, 1, "fly1"), (2, 2, "fly\xa01")]
    assert set(splits(folder, rows).values()) == {"train"}


def test_a_stated_test_set_gains_only_its_relatives(folder):
    found = entries(folder, [(0, 0, "fly", "test"), (1, 1, "fly"), *volumes(30)[2:]])
    assert [entry.id for entry in found if entry.split == "test"] == ["0", "1"]
    assert {entry.split for entry in found} == {"train", "val", "test"}
    assert [entry.id for entry in found if not entry.split_is_drawn] == ["0"]


def test_volumes_without_labels_train_where_others_can_be_scored(folder):
    found = splits(folder, [(n, n, "", "", f"{n}.swc" if n < 3 else "") for n in range(20)])
    assert sorted(found[name] for name in "012") == ["test", "train", "val"]
    assert {found[str(n)] for n in range(3, 20)} == {"train"}


@pytest.mark.parametrize("twin", ["0", "./0", "link"])
def test_one_image_stated_in_two_splits_is_refused_by_any_path(folder, twin):
    with pytest.raises(InputError, match=r"line 3: .* is in test here, and in train as a"):
        splits(folder, [("a", 0, "", "train"), ("b", twin, "", "test")])


def test_a_group_stated_in_two_splits_is_reported_and_cannot_place_a_further_row(folder, caplog):
    rows = [(0, 0, "lab", "train"), (1, 1, "lab", "test")]
    assert splits(folder, rows) == {"0": "train", "1": "test"}
    assert "line 3: the split column puts the group 'lab' in several splits" in caplog.text
    with pytest.raises(InputError, match="line 4: has no split"):
        splits(folder, [*rows, (2, 2, "lab")])


def folds_of(folder, rows, folds):
    entries(folder, rows)
    return [read_manifest(folder / "m.csv", folds=folds, fold=fold) for fold in range(folds)]


@given(groups=st.lists(st.integers(0, 9), min_size=6, max_size=40), folds=st.integers(2, 6))
def test_folds_test_each_volume_once_and_never_divide_a_group(folder, groups, folds):
    groups = [*range(folds), *groups[folds:]]
    rows = [(n, n, f"g{group}", "", "a.swc") for n, group in enumerate(groups)]
    dealt = folds_of(folder, rows, folds)
    tested = [[entry.id for entry in fold if entry.split == "test"] for fold in dealt]
    assert all(tested)
    assert Counter(name for fold in tested for name in fold) == Counter(str(r[0]) for r in rows)
    for fold in dealt:
        assert len({(entry.group, entry.split) for entry in fold}) == len(set(groups))
        assert any(entry.split == "train" for entry in fold)


def test_folds_are_even_overrule_the_split_column_and_train_on_what_has_no_label(folder):
    rows = [(n, n, "", "train", "a.swc") for n in range(20)] + [("bare", 20, "", "test", "")]
    for fold in folds_of(folder, rows, 5):
        assert Counter(entry.split for entry in fold) == {"train": 15, "val": 2, "test": 4}
        assert fold[-1].split == "train"
    with pytest.raises(InputError, match="has 2 groups with a label, too few"):
        folds_of(folder, [(n, n, n % 2, "", "a.swc") for n in range(6)], 3)
