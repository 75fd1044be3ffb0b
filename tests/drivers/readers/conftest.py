import pytest

from drivers.readers.arrays.hdf5 import read_hdf5


@pytest.fixture(autouse=True)
def in_this_process(monkeypatch):
    """Reading HDF5 here is quicker, and lets a test lower the limits."""
    monkeypatch.setattr("drivers.readers.read.read_hdf5_apart", read_hdf5)
