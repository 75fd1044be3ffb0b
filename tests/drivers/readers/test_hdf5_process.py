"""HDF5 is read in another process, whose failure is only a refusal."""

import pytest

from tests.drivers.readers.support import axes_of, read, refused, warned
from tests.drivers.readers.test_arrays import ECHO, TIME, written

FILES = written("a.h5", a=ECHO, b=ECHO * 2, time=TIME)


@pytest.fixture
def in_this_process():
    """Replaces the fixture that keeps the other tests in one process."""


def test_values_warnings_and_refusals_come_back():
    dataset = read(FILES, signal="b")
    assert (dataset.format, dataset.values.tolist()) == ("hdf5", (ECHO * 2).tolist())
    assert axes_of(dataset) == [("trace", "index", [0, 1]), ("time", None, [0, 2, 4])]
    assert warned(dataset, "axis_unit")
    assert refused(FILES, "may be the signal") == "signal"


def test_a_reader_that_dies_is_a_refusal(monkeypatch):
    monkeypatch.setattr("drivers.readers.arrays.hdf5_process._PROGRAM", "import os; os._exit(134)")
    assert refused(FILES, "probably damaged: its reader failed") is None


def test_a_reader_that_hangs_is_a_refusal(monkeypatch):
    monkeypatch.setattr("drivers.readers.arrays.hdf5_process._PROGRAM", "import threading; threading.Event().wait()")
    monkeypatch.setattr("drivers.readers.arrays.hdf5_process._LONGEST_S", 0.1)
    assert refused(FILES, "not read within") is None
