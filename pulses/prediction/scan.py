"""Predict a scan, whose points follow each other on the same spins."""

from dataclasses import dataclass

import numpy as np

from pulses.arrays import Complexes
from pulses.compiler import CompiledScan
from pulses.prediction.prediction import Prediction, predict_shots
from pulses.progress import Progress
from pulses.solver import Choice


@dataclass(frozen=True, eq=False)
class ScanPrediction:
    """The figures of every point of a scan."""

    points: tuple[Prediction, ...]
    """In the steady state, each is the mean over the point's repeats while the whole scan plays again and again."""
    curve: Complexes
    """∫(X + iY) dt in s over each point's window `scan.echo_index`, with shape (points,). NaN without windows."""
    warnings: tuple[str, ...]
    """One of each kind, with the points that it is about."""


def predict_scan(
    compiled: CompiledScan, *, relaxation: bool = True, method: Choice | None = None, progress: Progress | None = None
) -> ScanPrediction:
    """Solve all the shots of a scan together. The options are those of `predict`."""
    scan = compiled.scan
    points = predict_shots(compiled.points, scan.repeats, relaxation=relaxation, method=method, progress=progress)
    echoes = (point.echoes[scan.echo_index] if point.echoes else None for point in points)
    curve = np.array([complex(echo.echo_x, echo.echo_y) if echo else complex(np.nan, np.nan) for echo in echoes])
    return ScanPrediction(tuple(points), curve, compiled.gathered(point.warnings for point in points))
