import pytest

from neurolight.runs import read_result

pytestmark = pytest.mark.slow

BRIEF = "--trainer.max_steps", 3, "--wandb.mode", "disabled", "--overlays", 0


def methods_in(folder):
    return sorted(read_result(path).method for path in folder.glob("runs/*/*/result.json"))


def test_the_demo_ends_at_a_leaderboard_and_says_that_it_is_synthetic(cli, phantoms, tmp_path):
    done = cli("demo", "--out", tmp_path, "--data.manifest", phantoms, *BRIEF)
    assert done.status == 0, done.err
    assert methods_in(tmp_path) == ["hessian", "raw", *["waveunet"] * 4]
    assert "Synthetic phantoms" in (tmp_path / "leaderboard/index.html").read_text()
    assert "synthetic" in done.out
    assert "neurolight fit --config waveunet --data.manifest" in done.out
