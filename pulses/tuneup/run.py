"""Begin a tune-up, and advance it by one record."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from pulses.analysis.records.alignment import Acquisition
from pulses.analysis.records.digitiser import Record
from pulses.errors import InputError, si
from pulses.program import AwgGrid
from pulses.progress import Progress, part
from pulses.solver import nominal_purcell_rate
from pulses.spec.goals import EchoGoal
from pulses.spec.rig import Rig
from pulses.tuneup.check import checked
from pulses.tuneup.finish import check_explained, designed
from pulses.tuneup.learning import learnt, refitted
from pulses.tuneup.memory import Memory, as_stated
from pulses.tuneup.plan import KINDS_OF_STEP, next_ask
from pulses.tuneup.records import condensed
from pulses.tuneup.reports import reported
from pulses.tuneup.state import Ended, TuneUp
from pulses.tuneup.unknowns import Unknowns, X

USUAL_TIME_S = 1200.0
"""The spectrometer time that a tune-up may ask for, unless it is told otherwise."""
_FITTING = 0.2
"""The share of a step's progress that comes before any design."""


def begin(
    rig: Rig,
    grid: AwgGrid,
    goal: EchoGoal | None = None,
    spectrometer_time_s: float = USUAL_TIME_S,
    *,
    limits: Rig | None = None,
    progress: Progress | None = None,
) -> TuneUp:
    """Begin a tune-up. It then waits for its first record, or has failed because it cannot ask for one.

    Args:
        rig: The spectrometer as it is believed to be. It may be far off.
        grid: The AWG's clock, DAC and sequencer.
        goal: What to design for at the end. Left out, it is the SNR of one echo at a rate that suits the rig.
        spectrometer_time_s: The most that all its experiments may take: their shots over their repetition rates.
        limits: Another rig whose limits every waveform must keep too, such as a server's.
        progress: Called now and then. It may raise to abandon the work.

    Raises:
        InputError: The rig says nothing of how fast its spins recover.
    """
    if not rig.spins.t1_s and (purcell_s := 1 / nominal_purcell_rate(rig)) > spectrometer_time_s:
        message = (
            f"without it the spins take {si(purcell_s, 's')} to recover; give a rough value, which is then measured"
        )
        raise InputError("rig.spins.t1_s", message)
    stated, server = ({k: v for k, v in as_stated(one).items() if k != "simulator"} for one in (rig, limits or rig))
    covariance = np.diag(Unknowns(rig).doubts ** 2).tolist()
    given = goal and goal.model_dump(mode="json", exclude_unset=True)  # a rate of null is not one that is left out
    memory = Memory(rig=stated, limits=server, grid=grid, goal=given, x=[0.0] * len(X), covariance=covariance)
    return _planned(TuneUp(spectrometer_time_s=spectrometer_time_s, memory={}), memory, progress)


def advance(
    state: TuneUp, records: Sequence[Record], acquisition: Acquisition | None = None, progress: Progress | None = None
) -> TuneUp:
    """The tune-up after the record of `state.next`. The same state and record always give the same.

    Args:
        state: A tune-up that waits. It is not changed.
        records: The mean over the averages of the phase cycle's weighted sum. A scan needs one record for each point,
            with times from the start of that point's window. Otherwise there is one, on the waveform's clock.
        acquisition: How the record was taken. Unless it gives `averages`, they are those that were asked for.
        progress: Called with the share of the work that is done. It may raise to abandon the work.

    Raises:
        BadRecord: The record cannot be the one that was asked for. The message says what to check.
        InputError: The tune-up has ended.
    """
    if (ask := state.next) is None:
        raise InputError("state", "this tune-up has ended, and takes no more records; begin a new one")
    memory, acquisition = Memory.model_validate(state.memory), acquisition or Acquisition()
    spent = {"next": None, "spent_s": state.spent_s + ask.spectrometer_time_s}
    with threadpool_limits(1, "blas"):  # on matrices this small its threads only wait for each other
        if ask.name == "check":
            report, end = checked(memory, ask, records, acquisition, part(progress, 0, 1))
            ending: dict[str, Any] = {"failure": end.failure} if isinstance(end, Ended) else {"result": end}
            return state.model_copy(update=spent | ending | {"steps": (*state.steps, report), "fraction": 1.0})
        taken = condensed(memory, ask, records, acquisition)
        memory = learnt(memory, taken, part(progress, 0, _FITTING))
        state = state.model_copy(update=spent | {"steps": (*state.steps, reported(memory, taken))})
        return _planned(state, memory, progress)


def _planned(state: TuneUp, memory: Memory, progress: Progress | None) -> TuneUp:
    """The state with the next experiment, or with the reason why there is none."""
    total_s, done = state.spectrometer_time_s, [step.name for step in state.steps]
    try:
        if (ask := next_ask(memory, done, total_s - state.spent_s, total_s)) is None:
            if memory.misfit:
                memory = refitted(memory, part(progress, 0, _FITTING))
            check_explained(memory)
            memory, ask = designed(memory, total_s - state.spent_s, total_s, part(progress, _FITTING, 1 - _FITTING))
        update: dict[str, Any] = {"next": ask, "fraction": len(set(done)) / (KINDS_OF_STEP + 1)}
    except Ended as end:
        update = {"failure": end.failure, "fraction": 1.0}
    return state.model_copy(update=update | {"memory": memory.model_dump(mode="json")})
