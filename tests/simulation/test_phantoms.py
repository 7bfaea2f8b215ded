import numpy as np
import pytest
from scipy import ndimage
from skimage.filters import threshold_otsu
from skimage.morphology import skeletonize

from neurolight.data.manifest.reading import read_manifest
from neurolight.errors import InputError
from neurolight.morphology import Tree, rasterise, score_trees
from neurolight.simulation import make_phantom, write_phantoms

SMALL = (16, 32, 32)


def otsu_f1(phantom):
    """Skeleton F1 of scikit-image's threshold and thinning, with a short edge in each voxel."""
    voxels = np.argwhere(skeletonize(phantom.image > threshold_otsu(phantom.image)))
    parents = [*[-1] * len(voxels), *range(len(voxels))]
    skeleton = Tree.from_nodes([*voxels, *(voxels + 0.1)], parents)
    return score_trees(phantom.tree, skeleton).skeleton_f1


def test_a_seed_gives_one_phantom_and_another_seed_another():
    first, again, other = (make_phantom(SMALL, seed=seed) for seed in (1, 1, 2))
    assert np.array_equal(first.image, again.image)
    assert not np.array_equal(first.image, other.image)


def test_difficulty_changes_the_image_and_not_the_neuron():
    easy, hard = (make_phantom(SMALL, seed=0, difficulty=level) for level in (0, 1))
    assert np.array_equal(easy.tree.points, hard.tree.points)
    assert not np.array_equal(easy.image, hard.image)


@pytest.mark.parametrize("shape", [SMALL, (4, 16, 16), (40, 24, 64), (16, 16), (48, 96)])
@pytest.mark.parametrize("seed", range(3))
def test_the_tree_is_one_neuron_inside_its_image(shape, seed):
    phantom = make_phantom(shape, seed=seed)
    tree = phantom.tree
    assert (phantom.image.shape, len(phantom.spacing)) == (shape, len(shape))
    assert (tree.roots.tolist(), tree.types[0]) == ([0], 1)
    assert tree.length > min(shape[-2:]) / 2
    assert np.all((tree.points >= 0) & (tree.points <= np.subtract((1, *shape)[-3:], 1)))
    assert np.all(tree.radii[1:] <= tree.radii[tree.parents[1:]])


@pytest.mark.parametrize("spacing", [None, (1, 1, 1), (2, 0.5, 0.4)])
def test_the_light_is_centred_on_the_true_tree(spacing):
    phantom = make_phantom((16, 64, 48), seed=0, difficulty=0, spacing=spacing)

    def light(shift):
        points = (phantom.tree.points + shift).T
        return ndimage.map_coordinates(phantom.image.astype(float), points, order=1).mean()

    assert all(light(0) > light(shift) for shift in [*np.eye(3) / 2, *-np.eye(3) / 2])


def test_a_stack_is_sparse_branched_and_anisotropic():
    phantom = make_phantom((32, 128, 128), seed=0)
    assert rasterise(phantom.tree, phantom.image.shape, phantom.spacing).mean() < 0.01
    assert (phantom.tree.degrees > 2).sum() >= 8
    assert phantom.spacing[0] > phantom.spacing[2]


@pytest.mark.parametrize("shape", [(16, 96, 96), (192, 192)])
def test_otsu_and_thinning_trace_the_easiest_phantom_and_fail_on_the_default(shape):
    assert otsu_f1(make_phantom(shape, seed=0, difficulty=0)) > 0.95
    assert otsu_f1(make_phantom(shape, seed=0)) < 0.6


@pytest.mark.parametrize("shape", [SMALL, (32, 48)])
def test_written_phantoms_read_back_as_a_dataset(tmp_path, shape):
    entries = read_manifest(write_phantoms(tmp_path, shape=shape, train=2, val=1, test=1))
    assert [entry.split for entry in entries] == ["train", "train", "val", "test"]
    assert {entry.metadata["note"] for entry in entries} == {"Synthetic phantoms"}
    images = [entry.read_image() for entry in entries]
    assert len({image.voxels.tobytes() for image in images}) == 4
    assert images[0].spacing == pytest.approx((1, 0.5, 0.5)[-len(shape) :])
    label = rasterise(entries[0].read_tracing(shape, images[0].spacing), shape, images[0].spacing)
    assert images[0].voxels[label].mean() > 1.2 * images[0].voxels[~label].mean()


def test_more_training_phantoms_leave_the_test_set_as_it_was(tmp_path):
    for train in 1, 2:
        write_phantoms(tmp_path / str(train), shape=(32, 32), train=train, val=0, test=1)
    first, second = (path.read_text() for path in tmp_path.glob("*/labels/test-1.swc"))
    assert first == second


def test_a_dataset_is_replaced_only_on_request(tmp_path):
    manifest = write_phantoms(tmp_path, shape=(16, 16))
    with pytest.raises(InputError, match="already exists"):
        write_phantoms(tmp_path, shape=(16, 16))
    write_phantoms(tmp_path, shape=(16, 16), train=1, overwrite=True)
    assert len(read_manifest(manifest)) == 5


@pytest.mark.parametrize(
    "options",
    [{"shape": (8, 8)}, {"shape": (64,)}, {"difficulty": 2}, {"spacing": (1, 1)}, {"seed": -1}],
)
def test_a_bad_setting_is_refused_by_name(options):
    with pytest.raises(InputError, match=next(iter(options))):
        make_phantom(**{"shape": SMALL, "seed": 0} | options)
