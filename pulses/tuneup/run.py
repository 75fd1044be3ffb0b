"""Begin a tune-up, and advance it by one record. So far it only looks at one echo, and calibrates nothing."""

from collections.abc import Sequence

import numpy as np

from pulses.analysis.records.alignment import Acquisition
from pulses.analysis.records.digitiser import Record
from pulses.program import AwgGrid
from pulses.progress import Progress
from pulses.spec.goals import EchoGoal
from pulses.spec.rig import Rig
from pulses.studies import suggest
from pulses.tuneup.state import Ask, BadRecord, Plot, Report, Result, TuneUp

USUAL_TIME_S = 1200.0


def begin(
    rig: Rig,
    grid: AwgGrid,
    goal: EchoGoal | None = None,
    spectrometer_time_s: float = USUAL_TIME_S,
    *,
    slowest_hz: float = 0.0,
    progress: Progress | None = None,
) -> TuneUp:
    """A tune-up that waits for its first record."""
    sequence = suggest(rig, grid).sequence
    request = {"rig": {}, "sequence": sequence.model_dump(mode="json", exclude_none=True)}
    time_s = 100 / sequence.repetition_rate_hz
    ask = Ask(name="echo", request=request, averages=100, why="Look for an echo.", spectrometer_time_s=time_s)
    return TuneUp(next=ask, spectrometer_time_s=spectrometer_time_s, memory={})


def advance(
    state: TuneUp, records: Sequence[Record], acquisition: Acquisition | None = None, progress: Progress | None = None
) -> TuneUp:
    """The tune-up after the record of `state.next`."""
    ask = state.next
    if ask is None or len(records) != 1:
        raise BadRecord("dataset_id", "the experiment has one point, so it needs one record")
    every = max(1, len(records[0].time_s) // 200)
    x, y = records[0].time_s[::every].tolist(), np.abs(records[0].values[::every]).tolist()
    plot = Plot(x_label="Time (s)", y_label="Signal", x=x, measured=y, fitted=[0.0] * len(x))
    fields = ask.model_dump(exclude={"request"})
    result = Result(
        rig_changes={},
        errors={},
        sequence=ask.request["sequence"],
        inseparable=(),
        predicted_snr=0,
        measured_snr=0,
        measured_snr_error=0,
        fell_short=True,
        warnings=("Nothing was calibrated.",),
    )
    steps = (Report(**fields, summary="Nothing was fitted.", plot=plot),)
    return state.model_copy(update={"next": None, "result": result, "steps": steps, "spent_s": ask.spectrometer_time_s})
