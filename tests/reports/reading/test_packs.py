import gzip
import json
import re
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from neurolight import InputError
from neurolight.reports import build_leaderboard, pack_results
from neurolight.reports.reading import sources
from neurolight.reports.reading.packs import read_lines
from neurolight.reports.reading.run_folders import FoundRun
from neurolight.runs import read_result


@pytest.fixture
def pack(add_row, runs, tmp_path):
    add_row("a", [[0.9, 0.8, 0.85], [0.88, 0.83, 0.8]])
    add_row("b", [[0.5, 0.6, 0.4], [0.52, 0.55, 0.45]])
    assert pack_results([runs], tmp_path / "kept/all.jsonl.gz") == 4
    return tmp_path / "kept/all.jsonl.gz"


def table(*paths):
    board = build_leaderboard(paths)
    assert board.skipped == ()
    (ranking,) = board.rankings
    return [(row.name, ranking.score(row), row.difference) for row in ranking.rows]


def test_a_pack_ranks_as_its_runs_do_by_name_in_a_folder_or_unpacked(pack, runs, tmp_path):
    unpacked = tmp_path / "all.jsonl"
    unpacked.write_bytes(gzip.decompress(pack.read_bytes()).replace(b"\n", b"\r\n\r\n"))
    (pack.parent / "events.jsonl").write_text('{"step": 1}\n')
    assert table(runs) == table(pack) == table(pack.parent) == table(unpacked) == table(pack, runs)


def test_packing_a_pack_gives_the_same_bytes_but_replaces_nothing_unasked(pack, cli):
    before = pack.read_bytes()
    assert "already exists" in cli("leaderboard", pack, "--pack", pack).err
    assert cli("leaderboard", pack, "--pack", pack, "--overwrite").status == 0
    assert pack.read_bytes() == before
    with pytest.raises(InputError, match=r"must end in \.jsonl\.gz"):
        pack_results([pack], pack.with_name("all.zip"))


def test_a_pack_holds_no_local_path_and_short_curves(add_run, runs, tmp_path):
    volume = {"id": "v", "split": "val", "scores": {}, "tree": "trees/v.swc", "overlay": "v.png"}
    config = {"data": {"manifest": "/home/ada/flies/manifest.csv"}}
    add_run("a", config=config, volumes=[volume], curves={"loss": [(n, 1.0) for n in range(95)]})
    pack_results([runs], tmp_path / "a.jsonl.gz")
    result = build_leaderboard([tmp_path / "a.jsonl.gz"]).rankings[0].rows[0].runs[0].result
    assert result.config["data"]["manifest"] == "…/flies/manifest.csv"
    assert (result.volumes[0].tree, result.volumes[0].overlay) == (None, None)
    assert [step for step, _ in result.curves["loss"]] == list(range(4, 95, 10))


def test_a_damaged_line_is_named_and_the_others_count(pack):
    lines = gzip.decompress(pack.read_bytes()).splitlines(keepends=True)
    pack.write_bytes(gzip.compress(b"".join([lines[0], b"{\n", *lines[2:]])))
    board = build_leaderboard([pack])
    assert board.rankings[0].run_count == 3
    assert "all.jsonl.gz:2: is not valid JSON" in board.skipped[0]


def test_a_pack_that_is_cut_short_is_named(pack, runs):
    pack.write_bytes(pack.read_bytes()[:-20])
    assert "is cut short or damaged" in build_leaderboard([pack.parent, runs]).skipped[0]


def test_a_pack_among_its_runs_does_not_bring_back_a_deleted_one(add_run, runs):
    add_run("a")
    deleted = add_run("b")
    assert pack_results([runs], runs / "all.jsonl.gz") == 2
    deleted.unlink()
    assert pack_results([runs], runs / "all.jsonl.gz", overwrite=True) == 1


def test_the_command_ranks_what_it_packs_and_not_the_pack_that_it_replaces(add_run, runs, cli):
    add_run("a")
    deleted = add_run("b")
    pack_results([runs], runs / "all.jsonl.gz")
    deleted.unlink()
    done = cli("leaderboard", runs, "--pack", runs / "all.jsonl.gz", "--overwrite", "--json")
    assert [row["name"] for row in json.loads(done.out)["rankings"][0]["rows"]] == ["a"]


def test_the_command_fetches_a_project_once_to_rank_and_pack_it(
    add_run, tmp_path, cli, monkeypatch
):
    file, fetched = add_run("a"), []

    def fetch(project, skipped):
        fetched.append(project)
        return [FoundRun(file, read_result(file))]

    monkeypatch.setattr(sources, "fetch_runs", fetch)
    done = cli("leaderboard", "--wandb", "lab/neurons", "--pack", tmp_path / "all.jsonl.gz")
    assert (done.status, fetched) == (0, ["lab/neurons"])
    assert [name for name, *_ in table(tmp_path / "all.jsonl.gz")] == ["a"]


@pytest.mark.parametrize(
    "path",
    [
        "/home/ada/flies/a.tif",
        "/scratch/ada/flies/a.tif",
        "/Users/ada",
        "~ada/a.tif",
        "-I/home/ada/a.tif",
        "../ada/flies/a.tif",
        "data/ada/flies/a.tif",
        "file:///Volumes/ada disk/a.tif",
        "smb://nas/ada/a.tif",
        r"C:\Users\Miss Ada",
        r"D:data\ada\a.tif",
        r"\\?\C:\Users\ada\a.tif",
        r"\\nas\ada\a.tif",
    ],
)
def test_no_field_of_a_pack_keeps_a_path(add_run, runs, tmp_path, path):
    ids = [f"/home/ada/{folder}/a.tif" for folder in "xy"]
    volumes = [{"id": name, "split": "val", "scores": {}, "group": path} for name in ids]
    note = f"from {path} and https://example.org/users/bob/a.tif"
    records = {field: {path: [path]} for field in ("own_settings", "hardware", "preprocessing")}
    add_run(
        "a", notes=[note], dataset=path, members=[path], volumes=volumes, missing=ids, **records
    )
    pack_results([runs], tmp_path / "a.jsonl.gz")
    text = gzip.decompress((tmp_path / "a.jsonl.gz").read_bytes()).decode()
    assert not re.search(r"(?i)\bada\b", text)
    assert "https://example.org/users/bob/a.tif" in text
    record = json.loads(text)
    assert len({volume["id"] for volume in record["volumes"]} & {*record["missing"]}) == 2


@pytest.mark.parametrize(
    ("piece", "times", "limit"),
    [(b"{}\n", 20_001, "lines"), (b" ", 2**24 + 1, "bytes in a line"), (b"{},", 10**6, "values")],
)
def test_a_pack_past_a_limit_is_refused(tmp_path, piece, times, limit):
    (tmp_path / "a.jsonl.gz").write_bytes(gzip.compress(piece * times, 1))
    with pytest.raises(InputError, match=f"over the limit of [0-9,]+ {limit}"):
        list(read_lines(tmp_path / "a.jsonl.gz"))


@given(place=st.integers(0, 10**4), junk=st.binary(max_size=3), is_packed=st.booleans())
def test_damaged_bytes_give_lines_or_our_error(tmp_path_factory, place, junk, is_packed):
    content = b'{"format": 1}\n' * 20
    content = gzip.compress(content, mtime=0) if is_packed else content
    at, path = place % len(content), tmp_path_factory.getbasetemp() / "damaged.jsonl.gz"
    path.write_bytes(content[:at] + junk + content[at + 1 :])
    with suppress(InputError):
        assert all(line.strip() for _, line in read_lines(path))
