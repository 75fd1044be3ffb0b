"""The table of CPMG trains."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pulses.compiler import compile_shot
from pulses.prediction import Prediction, predict
from pulses.spec.pulse import IdealPulse
from pulses.spec.sequence import Cpmg
from pulses.studies.paper.conditions import EQUAL_FIELD_S, GRID, SHORT_S, SHOTS, SPREADS, hahn, pulse, weak_rig
from pulses.studies.paper.result import Quantity, Result, labelled, stacked

_COUNTED_ECHOES = 100
"""The table's spins for an SNR of 1 come from this many echoes."""


class Row(NamedTuple):
    """A row as printed. Its period and its number of echoes are inputs here."""

    pulse: str
    period_s: float
    echoes: int
    one_echo: float
    all_echoes: float
    min_spins: float


ROWS = (
    Row("ideal", 13e-6, 321, 1, 1, 55),
    Row("bump", 36.9e-6, 240, 0.907, 0.957, 65),
    Row("g-robust", 38e-6, 231, 0.967, 0.918, 67),
    Row("square", 61e-6, 160, 0.754, 0.406, 94),
)


def cpmg_trains(rows: tuple[Row, ...] = ROWS) -> Result:
    """Each row's train, as a share of the first row's.

    The table gives no pulse lengths, so each pulse is run at the length it has in figure 5 and in figure 4.
    """
    curves: list[dict[str, ArrayLike]] = []
    warnings: list[str] = []
    comparisons = []
    limits: dict[float, Prediction] = {}
    for row in rows:
        for duration in [0.0] if row.pulse == "ideal" else sorted({SHORT_S, EQUAL_FIELD_S[row.pulse]}):
            label = f"{row.pulse} {duration * 1e6:g} us" if duration else row.pulse
            figures = []
            for spread in SPREADS:
                train = _train(row, duration, spread)
                limit, snrs = limits.setdefault(spread, train), [echo.snr for echo in train.echoes]
                key: dict[str, ArrayLike] = {"pulse": row.pulse, "duration_s": duration, "coupling_spread": spread}
                echo, so_far = np.arange(1, row.echoes + 1), np.sqrt(np.cumsum(np.square(snrs)))
                curves.append({**key, "echo": echo, "time_s": echo * row.period_s, "snr": snrs, "snr_so_far": so_far})
                warnings += labelled(f"{label}, spread {spread:g}", train.warnings)
                figures.append(
                    (
                        snrs[0] / limit.echoes[0].snr,
                        _hahn_snr(row.pulse, duration, spread) / _hahn_snr("ideal", 0.0, spread),
                        train.snr / limit.snr,
                        train.excited_spins / math.hypot(*snrs[:_COUNTED_ECHOES]),
                    )
                )
            first, single, total, spins = zip(*figures, strict=True)
            if row is not rows[0]:
                comparisons += [
                    Quantity(f"{label}: SNR / ideal, first echo", row.one_echo, *first),
                    Quantity(f"{label}: SNR / ideal, read as a Hahn echo", row.one_echo, *single),
                    Quantity(f"{label}: SNR / ideal, {row.echoes} echoes", row.all_echoes, *total),
                ]
            comparisons.append(Quantity(f"{label}: spins for an SNR of 1", row.min_spins, *spins))
    return Result(stacked(curves), comparisons, tuple(warnings))


def _train(row: Row, duration_s: float, spread: float) -> Prediction:
    """After a perfect excitation, with relaxation, and with all the time between pulses recorded."""
    sequence = Cpmg(
        tau_s=row.period_s / 2,
        echoes=row.echoes,
        window_s=row.period_s - duration_s,
        excite=IdealPulse(),
        refocus=pulse(row.pulse, duration_s),
        **SHOTS,
    )
    return predict(compile_shot(weak_rig(spread, lifetimes=True), sequence, GRID))


def _hahn_snr(name: str, duration_s: float, spread: float) -> float:
    return predict(compile_shot(weak_rig(spread), hahn(name, duration_s), GRID), relaxation=False).snr
