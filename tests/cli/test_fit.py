import pytest


@pytest.mark.parametrize(("split", "named"), [("train", []), ("val", ["trees/"])])
def test_the_last_line_names_only_folders_that_were_written(cli, phantoms, tmp_path, split, named):
    image, label = (min(phantoms.parent.glob(f"{part}/*")) for part in ("images", "labels"))
    (tmp_path / "m.csv").write_text(f"image,label,split\n{image},{label},{split}\n")
    words = "--data.manifest", tmp_path / "m.csv", "--wandb.mode=disabled", "--overlays=0"
    done = cli("fit", "--config", "otsu", *words, "--out", tmp_path / "run")
    assert done.status == 0, done.err
    last = done.err.splitlines()[-1]
    assert [folder for folder in ("figures/", "trees/") if folder in last] == named
