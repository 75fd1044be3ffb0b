"""Small scans, and their records on a rig that differs from the stated one."""

import numpy as np
from pydantic import TypeAdapter

from pulses import Scan, compile_scan, preset, simulate_scan
from pulses.spec import Sequence
from tests.cases import TEK_GRID

FEW = {"spins": {"count": 2000, "coupling_spread": 0, "t2_s": 1e-4, "offsets": {"width_hz": 1e6}}}
HAHN = {"kind": "hahn", "tau_s": 25e-6, "phase_cycle": "two-step"}
TAUS = np.linspace(25e-6, 105e-6, 11)


def make_scan(sequence, fields, values, changes=None, grid=TEK_GRID, **more):
    rig = preset("paper").merged(FEW).merged(changes or {})
    scan = Scan(fields=fields, values=np.asarray(values, float).tolist(), **more)
    return compile_scan(rig, TypeAdapter(Sequence).validate_python(sequence), scan, grid)


def signal_of(compiled, truth=None, **options):
    return simulate_scan(compiled.played_on(compiled.rig.merged(truth or {})), **options)
