"""A rig that is written as a file reads back the same."""

import pytest

from pulses import PRESETS, preset
from service import load_rig
from service.rig.writing import rig_file_text

UNUSUAL = {
    "spins": {"offsets": {"lines": [{"center_hz": -1e5}, {"center_hz": 1e5, "weight": 2}]}, "t2_s": 1 / 3e3},
    "line": {"mixer": {"gain_ratio": 1.02}, "amplifier": {"input_volts": [0.1, 9], "gain_db": [0, -0.1]}},
    "awg": {"resource": 'ASRL\\"1#::INSTR', "profile": {"memory_samples": 2**20}, "protect_marker": False},
    "simulator": {"receiver": {"gain": 2e-6}},
}


@pytest.mark.parametrize("rig", [*map(preset, PRESETS), preset("paper").merged(UNUSUAL)], ids=[*PRESETS, "unusual"])
def test_a_written_rig_is_the_same_and_assumes_the_same(rig, tmp_path):
    text = rig_file_text(rig, ["κ was\nmeasured. " * 20], {"awg.max_volts": "+- 1"})
    (tmp_path / "rig.toml").write_text(text, "utf-8")
    read = load_rig(tmp_path / "rig.toml")
    assert read.model_dump() == rig.model_dump()
    assert read.model_dump(exclude_unset=True) == rig.model_dump(exclude_unset=True, exclude_none=True)
    assert [line.split()[0] for line in text.splitlines() if line.endswith("# +- 1")] == ["max_volts"]
