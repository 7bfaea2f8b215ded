import numpy as np
import pytest
import torch
from monai import transforms

from neurolight.data import Augmentation
from neurolight.data.augmentation import augment
from neurolight.data.cubes import CubeDataset, CubeSampler, CubeSource, in_memory
from neurolight.data.store import StoredImage, StoredMask

PLAIN = {"flip": False, "flip_z": False, "rotate": False, "gain": 0, "offset": 0}


@pytest.fixture
def cubes(tmp_path):
    """Cubes of an image that is bright on its label, and dark where it is ignored."""

    def make(label, cube, *, ignore=None, share=1.0, **settings):
        ignore = np.zeros_like(label) if ignore is None else ignore
        image = (100 + 100 * label - 100 * ignore).astype(np.uint8)
        source = CubeSource(
            StoredImage.write(tmp_path / "image.h5", image, (1.0,) * label.ndim),
            StoredMask.write(tmp_path / "label.h5", label),
            StoredMask.write(tmp_path / "ignore.h5", ignore),
        )
        settings = {"augmentation": Augmentation(), "seed": 0} | settings
        return CubeDataset([source], cube, length=24, foreground_share=share, **settings)

    return make


def speckle(shape, seed=0):
    return np.random.default_rng(seed).random(shape) < 0.2


@pytest.mark.parametrize(("share", "expected"), [(0, 0), (0.25, 6), (0.75, 18), (1, 24)])
def test_the_stated_share_of_cubes_holds_foreground(cubes, share, expected):
    label = np.zeros((40, 200, 200), bool)
    label[39, 0, 120] = True
    dataset = cubes(label, (4, 8, 8), share=share)
    assert sum(bool(dataset[0, index]["label"].any()) for index in range(24)) == expected


def test_a_soma_and_its_halo_are_weighed_down_and_a_neurite_is_not(cubes):
    label, plain = np.zeros((128, 128), bool), Augmentation(**PLAIN)
    label[8:48, 8:48] = label[80] = label[110] = True
    dataset = cubes(label, label.shape, balance=True, augmentation=plain)
    samples = [dataset[0, index] for index in range(24)]
    counted = np.mean([~sample["ignore"][0].numpy() for sample in samples], axis=0)
    assert all(np.array_equal(sample["label"][0], label) for sample in samples)
    assert counted[70:].min() == 1
    # A line fills a 28th of the window, and the soma all of it.
    assert counted[24:32, 24:32].mean() == pytest.approx(2 / 28, abs=0.02)
    assert counted[24:32, 48:52].mean() < 0.25


@pytest.mark.parametrize("is_full", [False, True])
def test_a_label_of_one_density_is_balanced_already(cubes, is_full):
    dataset = cubes(np.full((3, 12, 12), is_full), (3, 6, 6), balance=True)
    assert not dataset[0, 0]["ignore"].any()


@pytest.mark.parametrize(("sample_by", "share"), [("volume", 0.5), ("label", 0.9)])
def test_cubes_go_to_each_volume_alike_or_by_its_label(tmp_path, sample_by, share):
    def source(rows):
        label = np.indices((10, 8))[0] < rows
        image = StoredImage.write(tmp_path / f"image{rows}.h5", label.astype(np.uint8), (1, 1))
        return CubeSource(image, StoredMask.write(tmp_path / f"label{rows}.h5", label))

    settings = {"foreground_share": 1, "augmentation": Augmentation(**PLAIN), "seed": 0}
    sources = [source(0), source(1), source(9)]
    dataset = CubeDataset(sources, (10, 8), length=200, sample_by=sample_by, **settings)
    large = [dataset[0, index]["label"].sum() > 8 for index in range(200)]
    assert np.mean(large) == pytest.approx(share, abs=0.08)


@pytest.mark.parametrize("cube", [(4, 8, 8), (8, 8)])
def test_masks_follow_the_image_through_every_flip_and_turn(cubes, cube):
    label = speckle((12, 30, 20)[-len(cube) :])
    dataset = cubes(label, cube, ignore=speckle(label.shape, 1) & ~label)
    for index in range(24):
        sample = dataset[0, index]
        assert sample["image"].shape == (1, *cube)
        assert torch.equal(sample["label"], sample["image"] == sample["image"].max())
        assert torch.equal(sample["ignore"], sample["image"] == sample["image"].min())


def test_a_cube_depends_on_seed_epoch_and_index_alone(cubes):
    label, noisy = speckle((12, 30, 20)), Augmentation(noise=0.5, blur=1)
    dataset, other_seed = (cubes(label, (4, 8, 8), augmentation=noisy, seed=s) for s in (0, 1))
    first = dataset[3, 5]["image"]
    for other in (dataset[3, 6], dataset[4, 5], other_seed[3, 5]):
        assert not torch.equal(first, other["image"])
    assert torch.equal(first, dataset[3, 5]["image"])


def test_a_volume_smaller_than_the_cube_counts_each_voxel_once(cubes):
    label = speckle((3, 5, 8))
    sample = cubes(label, (8, 8, 8))[0, 0]
    assert sample["label"].sum() == label.sum()
    assert (~sample["ignore"]).sum() == label.size


@pytest.mark.parametrize(
    "change",
    [
        {"flip": True},
        {"flip_z": True},
        {"rotate": True},
        {"gain": 0.3},
        {"offset": 0.3},
        {"noise": 0.3},
        {"blur": 1.5},
    ],
)
def test_each_augmentation_changes_some_cubes_and_leaves_others(cubes, change):
    label = speckle((12, 30, 20))
    plain = cubes(label, (4, 8, 8), augmentation=Augmentation(**PLAIN))
    changed = cubes(label, (4, 8, 8), augmentation=Augmentation(**PLAIN | change))
    same = {torch.equal(plain[0, i]["image"], changed[0, i]["image"]) for i in range(24)}
    assert same == {True, False}


def test_ranks_share_out_an_epoch_in_whole_batches(cubes):
    dataset = cubes(speckle((8, 8)), (8, 8))
    dealt = [list(CubeSampler(dataset, batch_size=4, rank=rank, ranks=2)) for rank in (0, 1)]
    assert [index for _, index in dealt[1][:5]] == [4, 5, 6, 7, 12]
    assert sorted(dealt[0] + dealt[1]) == [(0, index) for index in range(24)]


@pytest.mark.parametrize("cube", [(12, 24, 24), (24, 24)])
def test_zoom_moves_the_label_with_the_image(cubes, cube):
    label = speckle([side // 4 for side in cube])
    for axis in range(label.ndim):
        label = label.repeat(4, axis)
    dataset = cubes(label, cube, augmentation=Augmentation(**PLAIN, zoom=0.4))
    samples = [dataset[0, index] for index in range(12)]
    assert len({int(sample["label"].sum()) for sample in samples}) > 3
    for sample in samples:
        image = sample["image"]
        assert image.shape == (1, *cube)
        assert ((image > (image.min() + image.max()) / 2) == sample["label"]).float().mean() > 0.97


@pytest.mark.parametrize("shape", [(5, 8, 8), (8, 8)])
def test_flips_turns_and_blur_are_monais_own(shape):
    both, y, x = ("image", "masks"), len(shape) - 2, len(shape) - 1
    sigmas = [(0, 0)] * y + [(0, 3)] * (3 - y)
    stock = transforms.Compose(
        [
            *(transforms.RandFlipd(both, 0.5, axis) for axis in (y, x, 0)[: len(shape)]),
            transforms.RandRotate90d(both, 0.5, spatial_axes=(y, x)),
            transforms.RandGaussianSmoothd("image", *sigmas, prob=0.5),
        ]
    )
    ours = Augmentation(gain=0, offset=0, blur=3).transform(len(shape))
    sample = {"image": torch.randn(2, *shape), "masks": torch.rand(2, *shape) < 0.5}
    for seed in range(40):
        found, expected = (augment(t, sample, np.random.default_rng(seed)) for t in (ours, stock))
        torch.testing.assert_close(found["image"], expected["image"])
        assert torch.equal(found["masks"], expected["masks"].bool())


def test_volumes_in_memory_give_the_same_cubes_and_keep_to_their_room(cubes):
    label = speckle((8, 20, 20))
    stored, held = (cubes(label, (4, 8, 8), ignore=speckle(label.shape, 1)) for _ in range(2))
    held._sources = held._labelled = in_memory(stored._sources, room=3 * label.size)
    for index in range(8):
        torch.testing.assert_close(held[0, index], stored[0, index], rtol=0, atol=0)
    (cramped,) = in_memory(stored._sources, room=2.5 * label.size)
    assert held._sources[0].image is not stored._sources[0].image
    assert cramped.image is stored._sources[0].image
    assert cramped.label is not stored._sources[0].label
