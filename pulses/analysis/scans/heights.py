"""The height of the echo at each point of a scan, measured without a prediction."""

from dataclasses import dataclass

import numpy as np

from pulses.analysis.records.alignment import Acquisition
from pulses.analysis.records.digitiser import Record
from pulses.analysis.scans.echoes import Echoes, cancels_offset
from pulses.analysis.scans.segments import by_point, measurements_of
from pulses.arrays import Floats, Samples
from pulses.compiler import CompiledScan
from pulses.errors import si
from pulses.prediction import ScanPrediction

_WIDTHS = 12
"""Of the gates that are tried, from a bin to a third of the window. Neighbours differ by 2 % in SNR at most."""


@dataclass(frozen=True, eq=False)
class Heights:
    """One number for each point of a scan, in the record's unit, all through the same linear filter."""

    values: Samples
    notes: tuple[str, ...]
    echoes: Echoes | None = None
    """None if the record held these numbers already."""
    width_s: float = 0.0

    @classmethod
    def of(cls, compiled: CompiledScan, record: Record, acquisition: Acquisition) -> "Heights":
        """Through the Gaussian gate that shows the echoes best. A segment of one sample is an integrated echo."""
        if record.values.shape[-1] == 1:
            rows, index = by_point(compiled, record.values, each_window=False)[0], 0
            return cls(
                np.array([row[index, 0] for row in rows]), ("Each value was taken as a point's integrated echo.",)
            )
        echoes = Echoes(compiled, measurements_of(compiled, record, acquisition))
        widths_s = np.geomspace(echoes.bin_s, float(np.ptp(echoes.places[0])) / 3, _WIDTHS)
        values, place_s, width_s = _best_gated(echoes, echoes.rows, widths_s)
        note = (
            f"Each point's echo was measured through one Gaussian gate, with a standard deviation of "
            f"{si(float(f'{width_s:.3g}'), 's')}, at {si(float(f'{place_s:.3g}'), 's')} from the window's middle."
        )
        return cls(values, (note, *["Ring-down was taken out of every window first."] * echoes.rings), echoes, width_s)

    def modelled(self, prediction: ScanPrediction) -> Samples:
        """The heights of a prediction through the same filter, but for a common factor."""
        if self.echoes is None:
            return prediction.curve
        predicted = self.echoes.predicted([point.trace for point in prediction.points])
        return _best_gated(self.echoes, predicted.rows(self.echoes.acquisition.delay_s or 0), np.array([self.width_s]))[
            0
        ]


def _best_gated(echoes: Echoes, rows: Samples, widths_s: Floats) -> tuple[Samples, float, float]:
    """The heights through the best gate, and its place and width in s.

    An offset adds the same to every height. So unless the cycle removes it, the gate goes where the rows differ most.
    """
    rows, places = echoes.cleaned(rows), echoes.places.mean(axis=0)
    tried = [(place, width) for width in widths_s for place in np.arange(places[0], places[-1], width / 2)]
    gates = np.array([np.exp(-0.5 * ((places - place) / width) ** 2) for place, width in tried])
    varying = rows if cancels_offset(echoes.compiled) else rows - rows.mean(axis=0)
    place, width = tried[int(np.argmax(np.linalg.norm(varying @ gates.T, axis=0) / np.linalg.norm(gates, axis=1)))]
    gate = np.exp(-0.5 * ((echoes.places - place) / width) ** 2)
    return np.sum(gate * rows, axis=1) / np.sum(gate**2, axis=1), float(place), float(width)
