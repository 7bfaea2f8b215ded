import optuna
import pytest
from optuna.storages.journal import JournalFileBackend


@pytest.fixture
def quick(shallow, phantoms, tmp_path):
    """Overrides for trials of about a second, on one train and one val volume."""
    header, *rows = phantoms.read_text().splitlines()
    kept = [rows[0], *(row for row in rows if ",val" in row)]
    folder = phantoms.parent
    text = "\n".join([header, *kept]).replace("images/", f"{folder}/images/")
    (tmp_path / "two.csv").write_text(text.replace("labels/", f"{folder}/labels/"))
    return shallow | {"data.manifest": tmp_path / "two.csv", "trainer.max_epochs": 1}


@pytest.fixture
def trials():
    """The trials of the one study in a sweep's folder or a database."""

    def read(where):
        if not isinstance(where, str):
            where = optuna.storages.JournalStorage(JournalFileBackend(str(where / "study.log")))
        return optuna.load_study(study_name=None, storage=where).trials

    return read
