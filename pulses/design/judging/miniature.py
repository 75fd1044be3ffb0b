"""A long train in miniature, which ranks its rates and lengths in a small share of the time.

Once the spins are locked, a train depends on its echoes only through how far they relax meanwhile. A train with k times
fewer echoes therefore behaves alike, if the spins relax and the shots repeat k times as fast.
"""

import math
from dataclasses import replace

from pulses.compiler import compile_shot
from pulses.prediction import predict
from pulses.program import AwgGrid
from pulses.progress import Progress
from pulses.spec.rig import Rig
from pulses.spec.sequence import Cpmg

FEWEST_ECHOES = 60
"""Of a miniature. The first few echoes, before the spins are locked, must not count for much."""


def miniature_snr(rig: Rig, train: Cpmg, grid: AwgGrid, factor: float, progress: Progress) -> float:
    """An estimate of a train's SNR, from one with `factor` times fewer echoes. No reported figure comes from it."""
    shot = compile_shot(rig, train.model_copy(update={"echoes": 2 * math.ceil(train.echoes / factor / 2)}), grid)
    assert isinstance(shot.sequence, Cpmg)
    factor = train.echoes / shot.sequence.echoes
    faster = shot.sequence.model_copy(update={"repetition_rate_hz": factor * train.repetition_rate_hz})
    return factor * predict(replace(shot.played_on(_hurried(rig, factor)), sequence=faster), progress=progress).snr


def _hurried(rig: Rig, factor: float) -> Rig:
    """The rig with spins that relax so many times as fast, and that the same volts turn in the same way.

    The Purcell rate goes as g², so g rises by the factor's root and the field falls by it. Fewer spins then keep the
    back-action as it was, and each echo's SNR falls by that root too.
    """
    rig, root = rig.in_base_units(), math.sqrt(factor)
    times_s = rig.spins.model_dump(include={"t1_s", "t2_s", "t2_train_s"}, exclude_none=True)
    spins = {name: time_s / factor for name, time_s in times_s.items()}
    spins |= {"count": rig.spins.count / factor, "coupling_hz": root * rig.spins.coupling_hz}
    if not isinstance(table := rig.spins.coupling_spread, int | float):
        spins["coupling_spread"] = {"couplings_hz": [root * hz for hz in table.couplings_hz], "weights": table.weights}
    line, resonator = {"drive_per_volt": rig.drive_per_volt / root}, {"kerr_hz": factor * rig.resonator.kerr_hz}
    return rig.merged({"spins": spins, "line": line, "resonator": resonator})
