import errno

import pytest
from optuna.storages.journal import JournalFileBackend

from neurolight import InputError
from neurolight.reports import build_leaderboard
from neurolight.runs.unfinished import Unfinished
from neurolight.sweeps import Sweep, list_cells
from neurolight.sweeps.arms import list_arms
from neurolight.sweeps.storage import Storage
from neurolight.sweeps.study import Study

GAP = "evaluation.tracer.max_gap"


def contents(folder):
    files = (path for path in folder.rglob("*") if not path.name.endswith(".lock"))
    return {p: p.is_file() and p.read_bytes() for p in files if p.parent.name != ".locks"}


def test_a_refused_command_leaves_the_folder_and_the_study_as_they_were(cli, quick, tmp_path):
    def sweep(words):
        data = "--data.manifest", quick["data.manifest"], "--wandb.mode=disabled"
        return cli("sweep", "otsu", *data, "--out", tmp_path / "out", *words.split())

    assert sweep(f"--vary {GAP}=10..20 --trials 1").status == 0
    before = contents(tmp_path / "out")
    for words, cause in {
        f"--vary {GAP}=2..6 --trials 4": "outside the space",
        f"--vary {GAP}=10..20 --trials 4 --objective voxel_f1": "has the objective",
        f"--vary {GAP}=2..6 --trials 4 --name other": "holds a run with",
        f"--vary {GAP}=2,6": "has the kind",
    }.items():
        refused = sweep(words)
        assert (refused.status, cause in refused.err) == (2, True), refused.err
        assert contents(tmp_path / "out") == before

    # A longer search that was cut off has announced a point, which a shorter one takes back.
    Unfinished(sweep="otsu", cell="trial-001/seed-0").write(tmp_path / "out/runs/trial-001/seed-0")
    assert sweep(f"--vary {GAP}=10..20 --trials 1").status == 0
    assert not build_leaderboard([tmp_path / "out"]).unfinished


def test_a_users_file_of_the_journals_name_is_kept(tmp_path):
    (tmp_path / "study.log").write_text("Monday: imaged the slices")
    with pytest.raises(InputError, match="no study's journal"):
        Storage(tmp_path).open()
    assert (tmp_path / "study.log").read_text() == "Monday: imaged the slices"


def test_after_a_full_disk_the_study_goes_on(tmp_path, monkeypatch):
    def half_a_line(*_):
        with (tmp_path / "study.log").open("a") as journal:
            journal.write('{"op_code":')
        raise OSError(errno.ENOSPC, "No space left on device")

    sweep, storage = Sweep(name="s", experiment="otsu"), Storage(tmp_path)
    study, attempt = Study(sweep, storage, storage.locks("s")), list_arms(sweep, {})[None]
    with monkeypatch.context() as patch:
        patch.setattr(JournalFileBackend, "append_logs", half_a_line)
        with pytest.raises(InputError, match=r"study\.log: cannot be written \(No space"):
            study.begin(attempt, list_cells(sweep)[0], "")
    study.begin(attempt, list_cells(sweep)[0], "")
    assert len(Study(sweep, storage, storage.locks("s")).trials) == 1


def test_a_bare_name_suggests_every_key_that_ends_in_it(cli):
    refused = cli("sweep", "ddeep3m-plus", "--vary", "alpha=0.1,0.2", "--dry-run")
    assert (refused.status, refused.err.count(".alpha'")) == (2, 3), refused.err
