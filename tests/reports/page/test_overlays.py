import base64
import io

import pytest
from PIL import Image

from neurolight.reports import build_leaderboard
from neurolight.reports.page import overlays


@pytest.fixture
def embedded(runs):
    def embed():
        ranking = build_leaderboard([runs]).rankings[0]
        galleries = overlays.embed_overlays([(ranking, ranking.rows)])
        return {recipe: gallery.overlays for (_, recipe), gallery in galleries.items()}

    return embed


def ids(found):
    return {recipe: "".join(each.volume.id for each in found[recipe]) for recipe in found}


def decode(overlay):
    return Image.open(io.BytesIO(base64.b64decode(overlay.url.split(",")[1])))


def test_an_overlay_is_the_lowest_seeds_picture_made_smaller(add_volumes, embedded):
    for seed, colour in [(10, "blue"), (2, "red")]:
        add_volumes("a", {"v": seed / 10}, seed=seed, colour=colour, size=(2400, 600))
    [overlay] = embedded()["a"]
    assert (overlay.seed, decode(overlay).size) == (2, (1600, 400))
    assert decode(overlay).getpixel((5, 5)) == pytest.approx((255, 0, 0), abs=3)


def test_only_pictures_inside_the_runs_folder_are_embedded(add_run, runs, embedded):
    outside = runs / "outside.png"
    Image.new("RGB", (8, 8)).save(outside)
    names = ["../outside.png", str(outside), "link.png", "gone.png", "cut.png", "x" * 999, "\0"]
    volumes = [{"id": n, "split": "test", "scores": {}, "overlay": n} for n in [*names, "v.png"]]
    folder = add_run("a", volumes=volumes).parent
    (folder / "link.png").symlink_to(outside)
    (folder / "cut.png").write_bytes(outside.read_bytes()[:45])
    (folder / "v.png").write_bytes(outside.read_bytes())
    assert ids(embedded()) == {"a": "v.png"}


@pytest.mark.parametrize(("cap", "volumes"), [(2, "y"), (5, "yz"), (99, "yzx")])
def test_two_rows_get_the_same_volumes_those_that_differ_most_first(
    add_volumes, embedded, monkeypatch, cap, volumes
):
    monkeypatch.setattr(overlays, "MAX_OVERLAYS", cap)
    add_volumes("a", {"x": 0.5, "y": 0.2, "z": 0.7}, colour="red")
    add_volumes("b", {"x": 0.5, "y": 0.5, "z": 0.5}, colour="red")
    assert ids(embedded()) == {"a": volumes, "b": volumes}


def test_every_pair_of_a_small_board_gets_the_volume_on_which_it_differs_most(
    add_volumes, embedded, monkeypatch
):
    monkeypatch.setattr(overlays, "MAX_OVERLAYS", 20)
    level = dict.fromkeys("abcdefghijklmnopqrstuvwxyz", 0.5)
    for name, volume, f1 in [("top", "x", 0.9), ("second", "y", 0.8), ("third", "z", 0.6)]:
        add_volumes(name, level | {volume: f1}, colour="red")
    found = ids(embedded())
    assert all("x" in volumes for volumes in found.values())
    assert "y" in found["second"]
    assert "y" in found["third"]
    assert all(len(set(volumes)) == len(volumes) for volumes in found.values())


def test_the_overlays_stay_within_their_bytes(add_volumes, embedded, monkeypatch):
    for name in "ab":
        add_volumes(name, dict.fromkeys("xyz", 0.5), colour="red")
    monkeypatch.setattr(overlays, "MAX_BYTES", 5 * len(embedded()["a"][0].url))
    assert ids(embedded()) == {"a": "xy", "b": "xy"}


def test_a_volume_of_a_cross_validation_is_shown_by_the_fold_that_tested_it(add_run, embedded):
    for fold, (test, val, grey) in enumerate([("x", "y", 0), ("y", "x", 255)]):
        volumes = [
            {"id": name, "split": split, "scores": {"skeleton_f1": 0.5}, "overlay": "v.png"}
            for name, split in [(test, "test"), (val, "val")]
        ]
        file = add_run("a", folds=2, fold=fold, volumes=volumes, at=f"{fold}/result.json")
        Image.new("L", (8, 8), grey).save(file.parent / "v.png")
    tested = [each for each in embedded()["a"] if each.volume.split == "test"]
    assert {each.volume.id: decode(each).getpixel((0, 0))[0] for each in tested} == {
        "x": 0,
        "y": 255,
    }


def test_a_lone_row_shows_its_worst_volumes_first(add_volumes, embedded):
    add_volumes("a", {"x": 0.5, "y": 0.2, "z": 0.7}, colour="red")
    assert ids(embedded()) == {"a": "yxz"}
