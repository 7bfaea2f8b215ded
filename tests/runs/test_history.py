import pytest

from neurolight import InputError
from neurolight.runs.history import History, read_curves

LOGGED = [
    (0, {"loss": 0.5}),
    (1, {"loss": 1 / 3}),
    (1, {"f1": 0.75}),
    (2, {"loss": 0.25}),
    (3, {"loss": 0.125}),
    (3, {"f1": 0.875}),
    (4, {"loss": 0.0625}),
]
WHOLE = "step,f1,loss\n0,,0.5\n1,0.75,0.333333\n2,,0.25\n3,0.875,0.125\n4,,0.0625\n"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "metrics.csv"


def write(history, logged):
    for step, metrics in logged:
        history.log_metrics(metrics, step)
        history.save()
    return history


def test_a_step_has_one_row_however_often_it_is_logged(path):
    write(History(path), LOGGED)
    assert path.read_text() == WHOLE


def test_a_new_step_is_appended_to_the_file_as_it_stands(path):
    history = write(History(path), LOGGED)
    with path.open() as reader:
        reader.read()
        write(history, [(5, {"loss": 2}), (6, {"loss": 3})])
        history.save()
        assert reader.read() == "5,,2\n6,,3\n"


@pytest.mark.parametrize("torn", ["", "2", "2,,1e", "2,,9\n3,"])
def test_a_resumed_run_writes_the_same_file_wherever_a_kill_cut_it(path, torn):
    write(History(path), LOGGED[:3])
    path.write_text(path.read_text() + torn)
    assert read_curves(path, ["f1"]) == {"f1": [(1, 0.75)]}
    write(History(path, resumed_at=2), LOGGED[3:])
    assert path.read_text() == WHOLE


def test_a_file_that_is_deleted_during_a_run_comes_back_whole(path):
    history = write(History(path), LOGGED[:-1])
    path.unlink()
    write(history, LOGGED[-1:])
    assert path.read_text() == WHOLE


def test_a_row_that_cannot_be_appended_is_an_error_that_names_the_file(path):
    history = write(History(path), LOGGED[:-1])
    path.unlink()
    path.mkdir()
    with pytest.raises(InputError, match=r"metrics\.csv: cannot be written"):
        write(history, LOGGED[-1:])
