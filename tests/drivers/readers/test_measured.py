"""Real files read to the values that other programs read from them."""

import numpy as np
import pytest

from drivers import Axis, ReadOptions, UnreadableFile, read_dataset
from tests.drivers.readers.support import read, refused, warned
from tests.measured import AWKWARD, EXPECTED, OPTIONS, measured_files, needs_measured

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


REFUSED = {
    "rs_rtp_two_channels.Wfm.csv": ("no axis", "axis_step"),
    "lecroy_truncated.csv": ("60 of its 100", None),
    "siglent_truncated.csv": ("50 of its 1400", None),
    "missing_pair.s2p": ("line 11 .* 7 numbers", None),
    "old_specman.exp": (r"\.d00 format, which is not read", None),
}
NO_UNIT = "iq_with_plot_images_a.hdf5"
"""It states none for its frequencies, so a warning asks for it."""


@pytest.mark.parametrize("name", AWKWARD)
def test_an_awkward_file_gives_its_right_result_or_names_the_cause(name):
    case, files = AWKWARD[name], measured_files(f"awkward/{name}")
    options = case["options"] or {}
    if name in REFUSED:
        assert refused(files, REFUSED[name][0], **options) == REFUSED[name][1]
        if "shape" not in case:
            return
        options = options | {"axis_step": 1e-9}
    dataset = read(files, **options)
    assert list(dataset.values.shape) == case["shape"]
    assert dataset.values.flat[0] == pytest.approx(complex(*case["first"]), rel=1e-7)
    if wanted := case.get("last_axis"):
        axis = dataset.axes[-1]
        assert warned(dataset, "option axis_unit") if name == NO_UNIT else axis.unit == wanted["unit"]
        step = (axis.values[-1] - axis.values[0]) / (wanted["points"] - 1)
        assert (axis.values[0], step) == pytest.approx((wanted["start"], wanted["step"]), rel=1e-6)


@pytest.mark.parametrize("name", [name for name in AWKWARD if name.endswith(".hdf5")])
def test_an_awkward_file_of_arrays_needs_no_options(name):
    dataset = read(measured_files(f"awkward/{name}"))
    assert list(dataset.values.shape) == AWKWARD[name]["shape"]
    assert dataset.values.flat[0] == pytest.approx(complex(*AWKWARD[name]["first"]), rel=1e-7)
