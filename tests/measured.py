"""Real instrument files. They are kept beside the checkout, and the tests that need them skip without them."""

import json
from pathlib import Path

import pytest

MEASURED = Path(__file__).resolve().parents[2] / "shared" / "measured"
_INDEX = MEASURED / "expected.json"

needs_measured = pytest.mark.skipif(not _INDEX.is_file(), reason="the measured files are not beside the checkout")

EXPECTED = (
    {entry["file"]: entry for entry in json.loads(_INDEX.read_text("utf-8"))["files"]} if _INDEX.is_file() else {}
)
"""What each file holds, by its path within `MEASURED`."""

_AWKWARD = MEASURED / "awkward" / "expected.json"
AWKWARD = {case["files"][0]: case for case in json.loads(_AWKWARD.read_text("utf-8"))} if _AWKWARD.is_file() else {}
"""Files that are easy to misread or to fit wrongly, each with its options and its right result, by name."""

OPTIONS = {
    "text/nutation_gd_cawo4_13dB.csv": {"axis_unit": "ns"},
    "vna/superconducting_notch_7p72GHz_30mK.csv": {"axis_unit": "Hz", "columns": "db_deg"},
    "hdf5/hahn_delay_sweep_no_echo.hdf5": {"axis_unit": "us", "axis_units": {"delay_sweep": "ns"}},
}
"""What these files leave open, or state wrongly."""


def measured_files(name):
    """The bytes of that file and of its partners, by file name."""
    path = MEASURED / name
    return {other.name: other.read_bytes() for other in sorted(path.parent.iterdir()) if other.stem == path.stem}
