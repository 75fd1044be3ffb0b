"""The rig from which a tune-up starts, and the one with which it ends."""

import math
from operator import attrgetter
from typing import Any

from pulses import InputError, Rig
from pulses.spec import at
from pulses.tuneup import Result
from service.operations.tuneup.bodies import TuneupResult
from service.rig.awg import awg_grid
from service.rig.sources import changed_rig, changes_from, differences, with_true_rig
from service.rig.writing import rig_file_text

_CEILINGS = ("awg.max_volts", "resonator.max_photons", "line.max_duty_cycle", "line.max_pulse_s")


def starting_rig(server: Rig, changes: dict[str, Any]) -> Rig:
    """The server's rig with a request's changes, which are refused if they lift a limit or describe another AWG."""
    rig = changed_rig(server, changes)
    for path in differences(server, rig):
        asked, own = map(attrgetter(path), (rig, server))
        if path in _CEILINGS:
            lifted = (asked or math.inf) > (own or math.inf)
        elif path == "line.min_off_s":  # without it the gap follows each pulse's length, which no number compares with
            lifted = None in (asked, own) or asked < own
        else:
            lifted = path.startswith("awg.")
        if lifted:
            message = "a tune-up keeps the server's AWG and its limits; change this in the server's rig file"
            raise InputError(f"rig.{path}", message, value=asked, limit=own)
    awg_grid(rig)
    return rig


def result_for(server: Rig, start: Rig, found: Result) -> TuneupResult:
    """The planner's result, with its changes counted from the server's rig."""
    calibrated, before = start.merged(found.rig_changes), start.in_base_units()
    return TuneupResult(
        **dict(found) | {"rig_changes": changes_from(server, calibrated)},
        start_values={path: attrgetter(path)(before) for path in found.values},
    )


def rig_file(server: Rig, result: TuneupResult, title: str) -> str:
    """The calibrated rig as a rig file, with the errors in comments. `title` says which tune-up made it."""
    rig = changed_rig(server, result.rig_changes)
    opening = [f"Calibrated by {title}. Errors are one standard deviation.", *result.remarks]
    if server.simulator:
        opening.append("The table [simulator] keeps the simulated spectrometer as it was.")
    stated, remarks = rig.model_dump(exclude_unset=True, exclude_none=True), {}
    for path, error in result.errors.items():
        if at(stated, path) is not None:
            remarks[path] = f"+- {error:.2g}"
        else:  # the file gives it in the lab's units
            opening.append(f"The fields below give {path} = {result.values[path]:.6g} +- {error:.2g}.")
    return rig_file_text(with_true_rig(rig, server), opening, remarks)
