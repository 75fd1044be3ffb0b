"""A refusal survives the way back from another process."""

import pickle

import pytest

from pulses import DesignFailed, InputError
from pulses.errors import OverLimit


class OwnConstructor(InputError):
    def __init__(self, *, rows):
        super().__init__("signal", f"{rows} rows are too few")
        self.rows = rows


@pytest.mark.parametrize(
    "error",
    [
        InputError("sequence.tau_s", "too short", value=1e-9, limit=2e-6, shortest_duration_s=3e-6),
        OverLimit("sequence", "too strong", 0.7, 0.5, 1.4),
        DesignFailed("min_snr", "out of reach", 9.0, 4.0, None),
        OwnConstructor(rows=3),
    ],
    ids=lambda error: type(error).__name__,
)
def test_an_error_is_pickled_whole(error):
    copy = pickle.loads(pickle.dumps(error))
    assert (type(copy), str(copy), vars(copy)) == (type(error), str(error), vars(error))
