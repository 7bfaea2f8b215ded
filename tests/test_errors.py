import pickle
from pathlib import Path

import pytest

from neurolight.errors import InputError, LocatedError, naming
from neurolight.io.images.containers import SeveralImages


@pytest.mark.parametrize(
    ("error", "message"),
    [
        (InputError("is blank"), "cell: is blank"),
        (LocatedError(Path("cell"), "is blank"), "cell: is blank"),
        (LocatedError(Path("cell/1.tif"), "is blank"), "cell/1.tif: is blank"),
        (LocatedError(Path("cell.h5"), "is full"), "cell: cell.h5: is full"),
    ],
)
def test_a_place_is_named_once(error, message):
    with pytest.raises(InputError) as raised, naming(Path("cell")), naming(Path("cell")):
        raise error
    assert str(raised.value) == message


def test_a_located_error_can_be_sent_to_another_process():
    error = pickle.loads(pickle.dumps(SeveralImages(Path("a.h5"), "holds two", {"raw": (2, 3)})))
    assert (str(error), error.fault) == ("a.h5: holds two", "holds two")
    assert error.images == {"raw": (2, 3)}
