import numpy as np
import pytest

from neurolight.errors import InputError
from neurolight.io import Image, read_seeds

SOMATA = [(2, 20, 70), (5, 30, 24)]


@pytest.fixture(scope="module")
def image():
    voxels = np.random.default_rng(0).poisson(20, (8, 100, 160))
    for z, y, x in SOMATA:
        voxels[z, y - 6 : y + 7, x - 6 : x + 7] = 200
        voxels[z, y - 2 : y + 3, x - 2 : x + 3] = 20
    return Image(voxels, (2, 0.5, 0.5))


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("fiji.csv", " ,Area,Mean,X,Y,Slice\n1,0,200,35,10,3\n2,0,200,12,15,6\n"),
        ("fiji-in-pixels.csv", " ,X,Y,Slice\n1,70,20,3\n2,24,30,6\n"),
        ("fiji.txt", " \tLabel\tXM\tYM\n1\ta b\t35\t10\n2\ta b\t12\t15\n"),
        ("excel.csv", "x;y;z\n35,0;10,0;4,0\n12,0;15,0;10,0\n"),
        ("napari.csv", "index,axis-0,axis-1,axis-2\n0.0,2.0,20.0,70.0\n1.0,5.0,30.0,24.0\n"),
        ("channels.csv", "index,axis-0,axis-1,axis-2,axis-3\n0,1,2,20,70\n1,1,5,30,24\n"),
        ("bare.txt", "70 20\n24 30\n"),
        ("a.marker", "##x,y,z,radius,shape,name\n71, 21, 3, 0, 1, a\n25, 31, 6, 0, 1, \n"),
        ("flipped.marker", "71,80,3,0,1,,\n25,70,6,0,1,,\n"),
        ("roots.swc", "1 3 70 20 2 1 -1\n2 3 9 9 2 1 1\n3 3 24 30 5 1 -1\n"),
        ("somata.swc", "# Units: um\n1 3 1 1 0 1 -1\n2 1 35 10 4 3 -1\n3 1 12 15 10 3 -1\n"),
    ],
)
def test_each_tools_points_land_on_the_somata(tmp_path, image, name, text):
    (tmp_path / name).write_text(text)
    assert read_seeds(tmp_path / name, image) == pytest.approx(np.array(SOMATA))


def test_a_given_unit_holds_against_the_signal_and_a_plane_has_no_z(tmp_path, image):
    (tmp_path / "a.csv").write_text("X,Y,Slice\n35,10,3\n")
    assert read_seeds(tmp_path / "a.csv", image, units="voxel").tolist() == [[2, 10, 35]]
    assert read_seeds(tmp_path / "a.csv", Image(image.voxels[2])).tolist() == [[0, 10, 35]]
    with pytest.raises(InputError, match="pass --spacing"):
        read_seeds(tmp_path / "a.csv", Image(image.voxels), units="um")


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.csv", "", "holds no points"),
        ("a.csv", "X,Y\n", "holds no points"),
        ("a.swc", "# nothing\n", "holds no points"),
        ("a.csv", "Area,Mean\n1,2\n", "no columns X and Y"),
        ("a.csv", "1,2,3,4\n", "without names"),
        ("a.csv", "X,Y\n3,nan\n", "is not a point"),
        ("a.csv", "X,Y\n3\n", "is not a point"),
        ("a.csv", "X,Y\n3,4\n900,4\n", "point 2 lies outside"),
        ("a.csv", "X,Y\n3,4\n3,4\n", "two points in one voxel"),
        ("a.csv", "index,shape-type,vertex-index,axis-0,axis-1\n0,path,0,1,1\n", "of shapes"),
        ("a.roi", "Iout", "is no file of points"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, image, name, text, cause):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=cause):
        read_seeds(tmp_path / name, image)
