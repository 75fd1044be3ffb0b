"""The height of the echo at each point of a scan, measured without regard to the rig."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pulses.analysis.records.alignment import Acquisition
from pulses.analysis.records.digitiser import Record
from pulses.analysis.scans.echoes import Echoes, Predicted, cancels_offset
from pulses.analysis.scans.segments import by_point, measurements_of
from pulses.arrays import Bools, Floats, Samples, centre
from pulses.compiler import CompiledScan, Shot
from pulses.errors import rounded, si
from pulses.prediction import predict_scan
from pulses.progress import Progress, part

_WIDTHS = 12
"""Of the gates that are tried, from a bin to a third of the window. Neighbours differ by 2 % in SNR at most."""


class Heights:
    """One number for each chosen point of a scan, in the record's unit, all through the same linear filter.

    The filter is the Gaussian gate that shows the echoes best. A segment of one sample is an integrated echo already.

    Attributes:
        compiled: The scan, on the rig as it is believed to be.
        measured: The heights, with shape (chosen points,).
        notes: How they were measured.
    """

    def __init__(
        self, compiled: CompiledScan, record: Record, acquisition: Acquisition, chosen: Bools, progress: Progress | None
    ) -> None:
        self.compiled, self._chosen, self._progress = compiled, chosen, part(progress, 0, 0)
        self._echoes: Echoes | None = None
        if record.values.shape[-1] == 1:
            values = np.array([row[0, 0] for row in by_point(compiled, record.values, each_window=False)[0]])
            self.notes = ["Each value was taken as an integrated echo."]
        else:
            echoes = self._echoes = Echoes(compiled, measurements_of(compiled, record, acquisition))
            widths_s = np.geomspace(echoes.bin_s, float(np.ptp(echoes.places[0])) / 3, _WIDTHS)
            values, place_s, self._width_s = _best_gated(echoes, echoes.rows, widths_s)
            place, width = (si(rounded(time_s), "s") for time_s in (place_s, self._width_s))
            self.notes = [
                f"Every echo went through a Gaussian gate with σ = {width}, at {place} from the window's middle."
            ]
            self.notes += ["Ring-down was taken out of every window first."] * echoes.rings
        self.measured: Samples = values[chosen]

    def axis(self, of_point: Callable[[Shot], float] | None = None) -> Floats:
        """A figure of each chosen point. Left out, it is the scan's value."""
        values = list(map(of_point, self.compiled.points)) if of_point else self.compiled.scan.values
        return np.array(values)[self._chosen]

    def modelled(self, changes: dict[str, Any]) -> Samples:
        """The heights that the same program would give on the rig with these changes, but for a common factor."""
        found = predict_scan(self.compiled.played_on(self.compiled.rig.merged(changes)), progress=self._progress)
        if (echoes := self._echoes) is None:
            return found.curve[self._chosen]
        rows = Predicted(echoes, [point.trace for point in found.points]).rows(echoes.acquisition.delay_s or 0)
        return _best_gated(echoes, rows, np.array([self._width_s]))[0][self._chosen]


def _best_gated(echoes: Echoes, rows: Samples, widths_s: Floats) -> tuple[Samples, float, float]:
    """The heights through the best gate, and its place and width in s.

    Unless the cycle removes the receiver's offset, the median takes most of it off. What is left adds the same to every
    height, and the gate goes where the rows differ most.
    """
    offset_free, places = cancels_offset(echoes.compiled), echoes.places.mean(axis=0)
    rows = echoes.cleaned(rows if offset_free else rows - centre(rows))
    tried = [(place, width) for width in widths_s for place in np.arange(places[0], places[-1], width / 2)]
    gates = np.array([np.exp(-0.5 * ((places - place) / width) ** 2) for place, width in tried])
    varying = rows if offset_free else rows - np.array([centre(column) for column in rows.T])
    # Without a cycle, a free induction can fill the windows of the shortest delays. A sum of squares would favour it.
    sizes = np.linalg.norm(varying @ gates.T, 2 if offset_free else 1, axis=0)
    place, width = tried[int(np.argmax(sizes / np.linalg.norm(gates, axis=1)))]
    gate = np.exp(-0.5 * ((echoes.places - place) / width) ** 2)
    return np.sum(gate * rows, axis=1) / np.sum(gate**2, axis=1), float(place), float(width)
