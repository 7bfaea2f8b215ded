import pickle
import shutil
from contextlib import nullcontext
from functools import partial

import h5py
import numpy as np
import pytest
import tifffile

from neurolight import InputError
from neurolight.data import CubeDataModule, write_phantoms
from neurolight.data.preprocessing.normalisation import MeanVariance
from neurolight.data.store import Store, StoredMask
from neurolight.io import Image

VOXELS = np.random.default_rng(0).integers(0, 4096, (20, 40, 50), dtype=np.uint16)


def first_volume(manifest, **settings):
    return CubeDataModule(manifest, **settings).volumes("train")[0]


@pytest.fixture
def manifest(phantoms, tmp_path):
    return shutil.copytree(phantoms.parent, tmp_path / "data") / "manifest.csv"


def test_an_image_is_made_once_and_stored_in_chunks(tmp_path):
    calls = []

    def make():
        calls.append(1)
        return nullcontext(Image(VOXELS, (2.0, 0.5, 0.5)))

    for _ in range(2):
        image = Store(tmp_path).image("key", make)
    assert len(calls) == 1
    assert image.spacing == (2, 0.5, 0.5)
    np.testing.assert_array_equal(image[3:9, :, 7:20], VOXELS[3:9, :, 7:20])
    with h5py.File(image.path, locking=False) as file:
        assert file["voxels"].chunks == (16, 32, 32)


def test_an_array_that_has_been_read_can_still_go_to_a_worker(tmp_path):
    mask = Store(tmp_path).mask("key", lambda: nullcontext(VOXELS > 4000))
    mask[0]
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(mask))[...], VOXELS > 4000)


def test_a_truncated_store_file_is_made_again(tmp_path):
    path = Store(tmp_path).mask("key", lambda: nullcontext(VOXELS > 9)).path
    path.write_bytes(path.read_bytes()[:500])
    np.testing.assert_array_equal(
        Store(tmp_path).mask("key", lambda: nullcontext(VOXELS > 9))[...], VOXELS > 9
    )


def test_a_cache_that_cannot_be_written_names_the_option(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match=r"--data\.cache"):
        Store(tmp_path / "file").mask("key", lambda: nullcontext(VOXELS > 9))


def test_a_changed_file_never_meets_the_old_cache(manifest):
    before = first_volume(manifest)
    voxels, label = before.image[...], before.label[...]
    tifffile.imwrite(before.entry.image, voxels[::-1], metadata={"axes": "ZYX"})
    before.entry.label.write_text("1 0 5 5 5 1 -1\n2 0 9 5 5 1 1\n")
    after = first_volume(manifest)
    np.testing.assert_array_equal(after.image[...], voxels[::-1])
    assert after.label[...].sum() < label.sum()
    assert after.label[5, 5, 7]


def test_the_minimum_radius_is_part_of_the_key(manifest):
    thin, thick = (first_volume(manifest, min_radius=r).label[...].sum() for r in (1, 3))
    assert thick > thin


def test_a_volume_saved_another_way_keeps_its_digest(manifest):
    volume = first_volume(manifest)
    before = volume.digest(with_label=True)
    image = volume.read_image()
    z, y, x = image.spacing
    tifffile.imwrite(
        volume.entry.image,
        image.voxels,
        imagej=True,
        resolution=(1 / x, 1 / y),
        metadata={"axes": "ZYX", "spacing": z, "unit": "um"},
    )
    volume.entry.label.write_text("# a comment\n" + volume.entry.label.read_text())
    assert first_volume(manifest).digest(with_label=True) == before


def test_normalisation_agrees_with_numpy_and_spares_a_blank_volume():
    measured = MeanVariance.of(VOXELS)
    assert (measured.mean, measured.std) == pytest.approx((VOXELS.mean(), VOXELS.std()))
    blank = np.full((4, 4), 7, np.uint8)
    assert not MeanVariance.of(blank)(blank).any()


def test_the_store_is_the_same_whether_it_is_built_whole_or_in_slabs(tmp_path, monkeypatch):
    data = tmp_path / "deep"
    manifest = write_phantoms(data, shape=(40, 48, 48), train=1, val=1, test=1)
    whole = CubeDataModule(manifest, cache=tmp_path / "a").volumes("train")[0]
    image, label = whole.image, whole.label
    monkeypatch.setattr("neurolight.data.store._SLAB_VOXELS", 1)
    monkeypatch.setattr("neurolight.volumes.blocks._BLOCK_VOXELS", 1)
    slabs = CubeDataModule(manifest, cache=tmp_path / "b").volumes("train")[0]
    assert slabs.image.digest == image.digest
    assert slabs.image.normalisation.std == pytest.approx(image[...].std())
    np.testing.assert_array_equal(slabs.label[...], label[...])
    np.testing.assert_array_equal(slabs.label.sites, np.argwhere(label[...]))


def test_a_change_to_a_file_that_the_image_links_to_is_seen(tmp_path):
    layout = h5py.VirtualLayout(VOXELS.shape, VOXELS.dtype)
    layout[...] = h5py.VirtualSource("part.h5", "v", VOXELS.shape)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_virtual_dataset("image", layout)
    (tmp_path / "m.csv").write_text("image,split\na.h5,train")
    for voxels in VOXELS, VOXELS // 2:
        with h5py.File(tmp_path / "part.h5", "w") as file:
            file["v"] = voxels
        stored = CubeDataModule(tmp_path / "m.csv").volumes("train")[0].image
        np.testing.assert_array_equal(stored[...], voxels)


def test_an_array_of_a_newer_format_is_refused(tmp_path):
    StoredMask.write(path := tmp_path / "a.h5", VOXELS > 99)
    with h5py.File(path, "r+") as file:
        file.attrs["format"] = 9
    with pytest.raises(InputError, match="newer format 9"):
        StoredMask(path)


def stored_pair(folder):
    image = Store(folder).image("key", lambda: nullcontext(Image(VOXELS, (2.0, 0.5, 0.5))))
    mask = Store(folder).mask("key", lambda: nullcontext(VOXELS > 4000))
    facts = image.digest, image.spacing, image.normalisation, mask.digest, mask.sites.tolist()
    return *facts, image[...].tobytes(), mask[...].tobytes()


def zeroed(name):
    return lambda file: name in file and file[name].write_direct(np.zeros_like(file[name]))


DAMAGE = {name: zeroed(name) for name in ("voxels", "sites", "mean", "std", "spacing")} | {
    "no voxels": lambda file: file.pop("voxels"),
    "no spacing": lambda file: file.pop("spacing", None),
    "no attributes": lambda file: file.attrs.clear(),
    "digest": lambda file: file.attrs.update(digest="0" * 16),
    "format": lambda file: file.attrs.update(format=77),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_any_damage_to_an_entry_is_made_good(tmp_path, damage):
    sound = stored_pair(tmp_path / "first")
    for path in shutil.copytree(tmp_path / "first", tmp_path / "copy").rglob("*.h5"):
        with h5py.File(path, "r+") as file:
            DAMAGE[damage](file)
    assert stored_pair(tmp_path / "copy") == sound


def test_damage_is_seen_by_a_process_that_has_used_the_entry(tmp_path):
    sound = stored_pair(tmp_path)
    with next(tmp_path.rglob("image-*.h5")).open("r+b") as file:
        file.seek(20_000)
        file.write(bytes(4096))
    assert stored_pair(tmp_path) == sound


def test_a_sound_entry_is_checked_once_and_not_written_again(tmp_path, monkeypatch):
    monkeypatch.setattr("neurolight.cache._CLOCK_TICK", 0)
    stored_pair(tmp_path / "first")
    shutil.copytree(tmp_path / "first", tmp_path / "copy")
    monkeypatch.setattr("neurolight.data.store._storing", pytest.fail)
    sound = stored_pair(tmp_path / "copy")
    for slow in "_seal_of", "_digest_of":
        monkeypatch.setattr(f"neurolight.data.store.{slow}", pytest.fail)
    assert stored_pair(tmp_path / "copy") == sound


@pytest.mark.parametrize("has_checksum", [True, False])
def test_a_damaged_pseudo_label_is_not_trained_on(tmp_path, has_checksum):
    StoredMask.write(path := tmp_path / "a.h5", VOXELS > 4000)
    if not has_checksum:
        with h5py.File(path) as sealed, h5py.File(path := tmp_path / "b.h5", "w") as file:
            file.attrs.update(sealed.attrs)
            file.update({name: sealed[name][()] for name in sealed})
    assert len(StoredMask(path).sites)
    with h5py.File(path, "r+") as file:
        DAMAGE["voxels"](file)
    with pytest.raises(OSError, match="damaged"):
        StoredMask(path)


def test_a_zeroed_heap_is_never_handed_to_hdf5(tmp_path):
    sound = stored_pair(tmp_path / "first")
    for path in shutil.copytree(tmp_path / "first", tmp_path / "copy").rglob("*.h5"):
        at = (content := path.read_bytes()).rfind(b"GCOL") + 48
        path.write_bytes(content[:at] + bytes(64) + content[at + 64 :])
    assert stored_pair(tmp_path / "copy") == sound


def test_a_finding_is_kept_until_it_is_damaged_or_the_code_changes(tmp_path, monkeypatch):
    assert Store(tmp_path).finding("key", lambda: [12.345]) == [12.345]
    assert Store(tmp_path).finding("key", pytest.fail) == [12.345]
    kept = next(tmp_path.rglob("*.json"))
    for number, damaged in enumerate([kept.read_text().replace("12.345", "92.345"), "["]):
        kept.write_text(damaged)
        assert Store(tmp_path).finding("key", partial(int, number)) == number
    monkeypatch.setattr("neurolight.data.store._installed_at", lambda: 0)
    assert Store(tmp_path).finding("key", lambda: 2) == 2


def test_a_finding_needs_no_cache_that_can_be_written(tmp_path):
    (tmp_path / "file").touch()
    assert Store(tmp_path / "file").finding("key", lambda: 3) == 3
