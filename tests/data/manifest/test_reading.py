import unicodedata
from collections import Counter

import pytest

from neurolight.data import Entry, read_manifest
from neurolight.errors import InputError

CLEAN = (
    "image,label,split,spacing_z,spacing_y,spacing_x,label_units,flip_y,channel,Stain\n"
    "images/a.tif,labels/a.swc,train,2,0.5,0.25,um,true,1,GFP\n"
    "images/é.tif,,val,,,,,,,\n"
)


@pytest.fixture
def read(tmp_path):
    (tmp_path / "images").mkdir()
    for name in ("a.tif", "b.ome.tif", "é.tif"):
        (tmp_path / "images" / name).touch()

    def read(text, encoding="utf-8"):
        (tmp_path / "m.csv").write_bytes(text.encode(encoding))
        return read_manifest(tmp_path / "m.csv")

    return read


def test_cells_are_parsed_and_empty_ones_take_their_defaults(read, tmp_path):
    assert read(CLEAN) == [
        Entry(
            "a",
            tmp_path / "images/a.tif",
            "train",
            label=tmp_path / "labels/a.swc",
            spacing=(2, 0.5, 0.25),
            label_units="um",
            flip_y=True,
            channel=1,
            metadata={"Stain": "GFP"},
        ),
        Entry("é", tmp_path / "images/é.tif", "val", metadata={"Stain": ""}),
    ]


SPELLINGS = {
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace("0.", "0,"),
    "quoted decimal commas": CLEAN.replace("0.5,0.25", '"0,5","0,25"'),
    "tabs": CLEAN.replace(",", "\t"),
    "delimiter line": "sep=;\n" + CLEAN.replace(",", ";"),
    "title": "Flies, 2024,,\n\n" + CLEAN,
    "comments": "# image, label and more\n" + CLEAN + "# images/b.tif,,test\n",
    "blank rows": CLEAN.replace("\n", "\r\n,,,,\r\n\r\n"),
    "trailing columns": CLEAN.replace("\n", ",,\n"),
    "short row": CLEAN.replace("val,,,,,,,", "val"),
    "padding": CLEAN.replace(",", " , "),
    "all quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.splitlines()),
    "header's case": CLEAN.replace("image,label,", "Image,LABEL,").replace("spacing_", "Spacing "),
    "backslashes": CLEAN.replace("/", "\\"),
    "values' case": CLEAN.replace("train", "Training").replace("um,true,1", "µm,TRUE,1.0"),
    "R's missing values": CLEAN.replace(",,val,,,,,,,", ",NA,val,NA,NA,NA,NA,NA,NA,"),
    "index column": "".join(f"{n or ''},{line}\n" for n, line in enumerate(CLEAN.splitlines())),
    "repeated header": CLEAN + CLEAN.splitlines()[0],
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_spreadsheets_file_reads_like_a_clean_one(read, spelling):
    assert read(SPELLINGS[spelling]) == read(CLEAN)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_the_encoding_does_not_matter(read, encoding):
    assert read(CLEAN, encoding) == read(CLEAN)


def test_an_accent_finds_its_file_in_either_unicode_form(read):
    assert read(unicodedata.normalize("NFD", CLEAN))[1].image.exists()


def test_paths_start_at_the_manifest_wherever_we_are(read, tmp_path, monkeypatch):
    read(CLEAN)
    monkeypatch.chdir(tmp_path / "images")
    entry = read_manifest("../m.csv")[0]
    monkeypatch.chdir("/")
    assert entry.image.samefile(tmp_path / "images/a.tif")


def test_an_id_is_text_and_defaults_to_the_name_without_its_format(read, tmp_path):
    (tmp_path / "fly 1.5").mkdir()
    entries = read("id,image\n007,images/a.tif\n,images/b.ome.tif\n,fly 1.5/\n")
    assert [entry.id for entry in entries] == ["007", "b", "fly 1.5"]


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("lable", "label"),
        ("Labels", "label"),
        ("mask", "label"),
        ("spilt", "split"),
        ("flipy", "flip_y"),
        ("z spacing", "spacing_z"),
        ("spacing_z (µm)", "spacing_z"),
    ],
)
def test_a_misspelt_column_does_not_become_metadata(read, typed, meant):
    with pytest.raises(InputError, match=f"line 1: .*did you mean '{meant}'"):
        read(f"image,{typed}\nimages/a.tif,x\n")
    assert read(f"image,{typed},{meant}\nimages/a.tif,x,\n")[0].metadata == {typed: "x"}


def test_ordinary_words_are_metadata(read):
    names = ["lab", "age", "sex", "side", "slice", "stage", "note", "uid", "species", "image_id"]
    (entry,) = read(f"image,{','.join(names)}\nimages/a.tif\n")
    assert list(entry.metadata) == names


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no column 'image' .it is empty"),
        ("imgae,label\nimages/a.tif,", "no column 'image' .its first line is 'imgae,label'"),
        ("image\n", "lists no images"),
        ("image,label,Label\nimages/a.tif,,", "line 1: the column 'label' appears twice"),
        ("image\n\nimages/gone.tif", r"line 3: the image .*gone\.tif does not exist"),
        ("image,id\n,a", "line 2: the image is missing"),
        ("image\nimages/a.tif\nimages/a.tif", "line 3: the id 'a' is already used on line 2"),
        ("image,split\nimages/a.tif,tset", "line 2: split cannot be 'tset'; did you mean 'test'"),
        ("image,label_units\nimages/a.tif,nm", "line 2: label_units cannot be 'nm'"),
        ("image,flip_y\nimages/a.tif,maybe", "line 2: flip_y cannot be 'maybe'"),
        ("image,channel\nimages/a.tif,-1", "line 2: channel cannot be '-1'"),
        ("image,spacing_z\nimages/a.tif,0", "line 2: spacing_z cannot be '0'"),
        ("image,spacing_z\nimages/a.tif,1,5", "line 2: has 3 cells but the header has 2"),
        ("image,spacing_x\nimages/a.tif,1", "line 2: only one of spacing_y and spacing_x"),
        ('image,note\nimages/a.tif,"dim\nimages/é.tif,ok', "line 2: a quote is not closed"),
        ('image,note\nimages/a.tif,"two\nlines"\nimages/gone.tif,', "line 4: the image"),
    ],
)
def test_a_fault_is_reported_with_the_manifests_line(read, text, message):
    with pytest.raises(InputError, match=rf"m\.csv.*{message}"):
        read(text)


def test_real_manifests_keep_their_published_splits(real_data):
    entries = read_manifest(real_data / "bigneuron-2d/manifest.csv")
    assert Counter(entry.split for entry in entries) == {"train": 53, "val": 11, "test": 21}


def test_rows_that_were_pasted_into_one_column_are_explained(tmp_path):
    (tmp_path / "m.csv").write_text('"image,label"\n"a.tif,a.swc"\n')
    with pytest.raises(InputError, match="all its columns in one quoted cell"):
        read_manifest(tmp_path / "m.csv")


def test_an_id_that_stands_for_an_empty_cell_gives_way_to_the_image(tmp_path):
    for name in "ab":
        (tmp_path / f"{name}.tif").touch()
    (tmp_path / "m.csv").write_text("id,image\nNA,a.tif\nNA,b.tif\n")
    assert [entry.id for entry in read_manifest(tmp_path / "m.csv")] == ["a", "b"]


@pytest.mark.parametrize(
    ("text", "channels"),
    [
        ("image,channel\na.tif,2 0", (2, 0)),
        ('image,channel\na.tif,"1,0"', (1, 0)),
        ("image;channel\na.tif;0,1", (0, 1)),
        ("image;channel\na.tif;1,0", (1,)),  # a decimal comma
        ("image,channel\na.tif,1.0", (1,)),
        ("image,inverted\na.tif,partly", ()),
    ],
)
def test_a_row_may_name_several_channels(tmp_path, text, channels):
    (tmp_path / "a.tif").touch()
    (tmp_path / "several.csv").write_text(text)
    assert read_manifest(tmp_path / "several.csv")[0].channels == channels
