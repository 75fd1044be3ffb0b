"""Rig files, as editors save them and as people mistype them."""

import re
from pathlib import Path

import pytest

from pulses import InputError, preset
from service import load_rig

TEXT = (Path(__file__).parents[3] / "deploy/tek-awg5014.toml").read_text(encoding="utf-8") + "# 50 µs at 20 °C\n"
SAVED = {
    "plain": TEXT.encode(),
    "with a byte-order mark": TEXT.encode("utf-8-sig"),
    "UTF-16": TEXT.encode("utf-16"),
    "UTF-16 without a mark": TEXT.encode("utf-16-be"),
    "Windows": TEXT.replace("\n", "\r\n").encode("cp1252"),
    "old Mac": TEXT.replace("\n", "\r").encode("mac-roman"),
    "upper case": TEXT.upper().encode(),
}


@pytest.mark.parametrize("name", SAVED)
def test_it_reads_the_same_however_it_was_saved(tmp_path, name):
    (tmp_path / "rig.toml").write_bytes(SAVED[name])
    assert load_rig(tmp_path / "rig.toml") == preset("paper")


@pytest.mark.parametrize(
    ("right", "wrong", "words"),
    [
        ("max_volts = 0.5", "max_volts = 0,5", "decimal point"),
        ("max_volts = 0.5", "max_volts = 0.5 V", "leave out the unit"),
        ("max_volts = 0.5", "max_volt = 0.5", "did you mean max_volts"),
        ("max_volts = 0.5", "max_volts = nan", "rig.awg.max_volts"),
        ("max_volts = 0.5", "max_volts = 0.5\nMax_Volts = 2", "given twice"),
        ('"tek-awg5014"', "tek-awg5014", "in quotes"),
        ('"tek-awg5014"', "“tek-awg5014”", "straight quotes"),
        ('"tek-awg5014"', '"awg9"', "rig.awg.model"),
        ("[line]\ndrive_per_volt = 1.3e9", "", "rig.line: this field is required"),
        ('"simulated"', '"simulated."', "neither simulated nor"),
        ("kerr_hz = 0.0", "quality_factor = 5e4", "exactly one of"),
    ],
)
def test_a_mistake_is_named(tmp_path, right, wrong, words):
    (tmp_path / "rig.toml").write_text(TEXT.replace(right, wrong), encoding="utf-8")
    with pytest.raises(InputError, match=re.escape(words)):
        load_rig(tmp_path / "rig.toml")


def test_a_missing_file_lists_the_presets(tmp_path):
    with pytest.raises(InputError, match="paper-strong-coupling"):
        load_rig(str(tmp_path / "papre"))
