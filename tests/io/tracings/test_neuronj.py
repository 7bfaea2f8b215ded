import pytest

from neurolight import InputError
from neurolight.io import read_image, read_tracing


def ndf(*tracings):
    lines = ["// NeuronJ Data File - DO NOT CHANGE", "1.4.3", "// Parameters", "1", "2.0"]
    for number, segments in enumerate(tracings, 1):
        lines += [f"// Tracing N{number}", number, 0, 0, "12"]
        for place, vertices in enumerate(segments, 1):
            lines += [f"// Segment {place} of Tracing N{number}", *sum(vertices, ())]
    return "\n".join(map(str, [*lines, "// End of NeuronJ Data File", ""]))


def read(folder, text, **options):
    (folder / "cell.ndf").write_text(text, **options)
    return read_tracing(folder / "cell.ndf")


def test_segments_make_one_line_with_x_and_y_in_their_places(tmp_path):
    text = ndf([[(10, 2), (40, 2)], [(40, 2), (40, 42)]])
    tree = read(tmp_path, text, encoding="utf-8-sig", newline="\r\n")
    assert tree.points.tolist() == [[0, 2, 10], [0, 2, 40], [0, 42, 40]]
    assert tree.length == 70


def test_a_tracing_that_starts_or_ends_on_another_is_its_branch(tmp_path):
    trunk = [[(x, 50) for x in range(0, 101, 5)]]
    starts, ends, apart = [[(21, 51), (21, 90)]], [[(70, 0), (70, 49)]], [[(0, 70), (0, 90)]]
    tree = read(tmp_path, ndf(starts, trunk, ends, apart))
    assert (len(tree.roots), (tree.degrees == 3).sum()) == (2, 2)


def test_a_file_without_tracings_is_an_empty_tree(tmp_path):
    assert not len(read(tmp_path, ndf()))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "does not start"),
        (ndf([[(1, 2), (3, 4)]])[:-30], "cut short"),
        (ndf([[(1, 2), (3,)]]), "line 14: an x has no y"),
        (ndf([[(1, "two")]]), "line 13: 'two'"),
    ],
)
def test_damage_is_named(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_neuronjs_own_example_lies_on_its_neurites(real_data):
    image = read_image(real_data / "formats/neurites.tif").voxels
    _, y, x = read_tracing(real_data / "formats/neurites.ndf").points.astype(int).T
    assert (image[y, x] > image.mean()).mean() > 0.9
