import pytest

from neurolight.digests import file_name
from neurolight.reports.text import hide_paths, last_parts
from neurolight.runs.unfinished import Unfinished


@pytest.mark.parametrize(
    ("path", "kept"),
    [
        ("/srv/lab/weights.pt", "…/weights.pt"),
        ("/srv/lab/cortex/manifest.csv", "…/cortex/manifest.csv"),
        (r"D:\lab\runs\net\seed-0\result.json", "…/net/seed-0/result.json"),
        ("/srv/net/checkpoints/best.ckpt", "…/net/checkpoints/best.ckpt"),
        ("/home/ada/manifest.csv", "…/manifest.csv"),
        (r"C:\Users\ada", "…"),
        ("net/result.json", "net/result.json"),
    ],
)
def test_a_path_keeps_the_parts_that_tell_which_file_it_is(path, kept):
    assert last_parts(path) == kept


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("/srv/Ada King/a.json: repeats /srv/b/c.json now", "…/a.json: repeats …/c.json now"),
        (r"No such file: 'C:\\Users\\Ada King\\a.tif'", "No such file: '…/a.tif'"),
        (r"C:\OneDrive - Some College\a.pt and D:\b.pt", "…/a.pt and …/b.pt"),
        ("net weights=/srv/w.pt start_from=~/runs/x", "net weights=…/w.pt start_from=…/x"),
        ("net weights=lab/ada/w.pt", "net weights=…/w.pt"),
        ('["../../lab/a.pt","file:///srv/b.pt"]', '["…/a.pt","…/b.pt"]'),
    ],
)
def test_paths_are_cut_within_a_text(text, shown):
    assert hide_paths(text) == shown


@pytest.mark.parametrize(
    "text", ["From https://example.org/a/b/c", "doi.org/10.1/a/b", "2/3 and/or x/y/z", "a / b / c"]
)
def test_web_addresses_and_other_slashes_stay(text):
    assert hide_paths(text) == text


@pytest.mark.parametrize(
    "folder",
    [
        "/home/private/private",
        "/mnt/private place/private",
        "~/private/private",
        "../private/private",
        r"C:\Users\private one\private",
        "C:/private/private",
        r"\\private\private",
    ],
)
def test_the_page_holds_no_local_path(add_volumes, runs, tmp_path, page, folder):
    def below(*parts):
        return ("\\" if "\\" in folder else "/").join([folder, *parts])

    for name in "ab":
        weights = below(f"{name}.pt")
        cell = file_name(f"weights={weights}")
        config = {
            "start_from": below("runs", f"start-{name}"),
            "data": {"manifest": below(name, "manifest.csv"), "cache": below("cache")},
            "model": {"init_args": {"weights": weights, "folder": below(f"masks-{name}")}},
            "trainer": {"callbacks": [{"init_args": {"dirpath": below(name)}}]},
        }
        common = {"config": config, "parts": {"tracer": {"program": below("app2")}}}
        sweep = {"name": "s", "values": {"weights": weights}}
        at = f"private/{cell}/seed-0/result.json"
        add_volumes(f"swept-{name}", {"v": 0.5}, method="swept", sweep=sweep, at=at, **common)
        add_volumes(f"plain-{name}", {"v": 0.5}, method="plain", **common)
    add_volumes("all", {below("v.tif"): 0.5}, kind="ensemble", members=[below("member")])
    add_volumes("all", {"v": 0.1}, at="private/again/result.json", notes=[f"See {below('a.txt')}"])
    (runs / "private/broken").mkdir()
    (runs / "private/broken/result.json").touch()
    cause = f"FileNotFoundError: {below('gone.tif')!r}, named in {below('b', 'manifest.csv')}"
    Unfinished(sweep="s", cell=f"{cell}/seed-1", state="failed", cause=cause).write(
        runs / "private"
    )

    written = page()
    assert "private" not in written.source
    assert tmp_path.name not in written.source
    for kept in ("…/a.pt", "…/masks-b", "…/start-a", "…/gone.tif", "…/broken/result.json"):
        assert kept in written.text
