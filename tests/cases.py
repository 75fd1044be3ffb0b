"""The reference cases, and ways to build shots for tests."""

import json
from pathlib import Path

from pydantic import TypeAdapter

from pulses import AwgGrid, compile_shot, preset
from pulses.spec.sequence import Sequence


def read_cases(name):
    return {case["name"]: case for case in json.loads((Path(__file__).parent / "data" / name).read_text())}


SATURATED = {"initial_state": "saturated"}
CASES, STEADY_CASES = read_cases("echo-cases.json"), read_cases("steady-cases.json")
for _case in CASES.values():
    _case["request"]["sequence"] |= SATURATED
TEK_GRID = AwgGrid(
    sample_rate_hz=2.5e8, max_code=8191, range_volts=0.5, min_length=250, max_steps=8000, max_loops=65536
)
BUMP = {"shape": "bump", "duration_s": 3.9e-6}
HAHN = {"kind": "hahn", "tau_s": 50e-6, "window_s": 30e-6, "excite": BUMP, "refocus": BUMP}
TRAIN = {**HAHN, "kind": "cpmg", "tau_s": 18.45e-6, "window_s": 24e-6, "echoes": 240}
STRONG_LINE = {"line": {"drive_per_volt": 1e12}}


def make_shot(sequence, changes=None, grid=None, relaxation=True):
    """A shot on the `paper` rig with changes, on an ideal AWG unless a grid is given."""
    rig = preset("paper").merged(changes or {})
    grid = grid or AwgGrid(sample_rate_hz=rig.awg.sample_rate_hz)
    return compile_shot(rig, TypeAdapter(Sequence).validate_python(sequence), grid, relaxation=relaxation)


def case_shot(name):
    request = CASES[name]["request"]
    return make_shot(request["sequence"], request["rig"], relaxation=request["relaxation"])
