"""Real files read to the values that other programs read from them."""

import numpy as np
import pytest

from drivers import Axis, ReadOptions, UnreadableFile, read_dataset
from tests.measured import EXPECTED, OPTIONS, measured_files, needs_measured

pytestmark = needs_measured


@pytest.mark.parametrize("name", EXPECTED)
def test_a_real_file_reads_to_its_values(name):
    expected = EXPECTED[name]
    dataset = read_dataset(measured_files(name), ReadOptions(**OPTIONS.get(name, {})))
    assert list(dataset.values.shape) == expected["shape"]
    assert dataset.values.dtype == (np.complex128 if expected["complex"] else np.float64)
    for key, index in (("first", 0), ("second", 1), ("last", -1)):
        wanted = complex(*expected[key]) if expected["complex"] else expected[key]
        assert dataset.values.flat[index] == pytest.approx(wanted, rel=1e-12, abs=0)
    for axis, wanted in zip(dataset.axes, expected["axes"], strict=True):
        values, unit = axis.in_si()
        ends, base = Axis("", wanted["unit"], [wanted["start"], wanted["stop"]]).in_si()
        assert unit == base is not None
        np.testing.assert_allclose(values[[0, -1]], ends, rtol=1e-9)
        if wanted["spacing"] != "listed":
            spread = np.geomspace if wanted["spacing"] == "log" else np.linspace
            np.testing.assert_allclose(values, spread(*ends, len(values)), atol=1e-4 * np.ptp(ends))


def test_a_file_that_leaves_its_columns_open_names_the_option():
    with pytest.raises(UnreadableFile) as refusal:
        read_dataset(measured_files("vna/superconducting_notch_7p72GHz_30mK.csv"))
    assert refusal.value.option == "columns"


def test_a_description_that_disagrees_with_its_data_is_warned_of():
    dataset = read_dataset(measured_files("specman/hahn_echo_transients_194GHz.exp"))
    assert "declares 8 × 60 × 1500 points, but 80 × 1500 are stored" in dataset.warnings[0]
