import base64
import io

import pytest
from PIL import Image

from neurolight.reports import build_leaderboard, overlays


@pytest.fixture
def embedded(runs):
    def embed():
        found, capped = overlays.embed_overlays(build_leaderboard([runs]))
        return {recipe: pictures for (_, recipe), pictures in found.items()}, capped

    return embed


def volume(name, overlay="v.png", split="test"):
    return {"id": name, "split": split, "scores": {}, "overlay": overlay}


def test_an_overlay_is_the_lowest_seeds_picture_made_smaller(add_run, embedded):
    for seed, colour in [(10, "blue"), (2, "red")]:
        file = add_run("a", seed / 10, seed=seed, volumes=[volume("v")])
        Image.new("RGBA", (2400, 600), colour).save(file.parent / "v.png")
    [overlay] = embedded()[0]["a"]
    picture = Image.open(io.BytesIO(base64.b64decode(overlay.url.split(",")[1])))
    assert (overlay.seed, picture.size) == (2, (1200, 300))
    assert picture.getpixel((5, 5)) == pytest.approx((255, 0, 0), abs=3)


def test_only_pictures_inside_the_runs_folder_are_embedded(add_run, runs, embedded):
    outside = runs / "outside.png"
    Image.new("RGB", (8, 8)).save(outside)
    names = ["../outside.png", str(outside), "link.png", "gone.png", "cut.png", "x" * 999, "\0"]
    folder = add_run("a", volumes=[volume(name, name) for name in [*names, "v.png"]]).parent
    (folder / "link.png").symlink_to(outside)
    (folder / "cut.png").write_bytes(outside.read_bytes()[:45])
    (folder / "v.png").write_bytes(outside.read_bytes())
    assert [overlay.volume.id for overlay in embedded()[0]["a"]] == ["v.png"]


@pytest.mark.parametrize(
    ("cap", "worse", "capped"), [(3, ["test"], True), (4, ["test", "val"], False)]
)
def test_the_cap_is_shared_out_from_the_top_row(add_run, embedded, monkeypatch, cap, worse, capped):
    monkeypatch.setattr(overlays, "MAX_OVERLAYS", cap)
    for recipe, f1 in [("a", 0.1), ("b", 0.9)]:
        file = add_run(recipe, f1, volumes=[volume("v", split="val"), volume("t")])
        Image.new("RGB", (8, 8)).save(file.parent / "v.png")
    found, was_capped = embedded()
    splits = {recipe: [each.volume.split for each in found[recipe]] for recipe in found}
    assert (splits, was_capped) == ({"b": ["test", "val"], "a": worse}, capped)
