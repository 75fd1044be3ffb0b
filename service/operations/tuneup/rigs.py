"""The rig from which a tune-up starts, and the one with which it ends."""

import math
from operator import attrgetter
from typing import Any

from pulses import InputError, Rig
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
        asked, own = _at(rig, path), _at(server, path)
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
    calibrated = start.merged(found.rig_changes)
    return TuneupResult(
        **dict(found) | {"rig_changes": changes_from(server, calibrated)},
        values={path: _value(calibrated, path) for path in found.errors},
        start_values={path: _value(start, path) for path in found.errors},
    )


def rig_file(server: Rig, result: TuneupResult, title: str) -> str:
    """The calibrated rig as a rig file, with the errors in comments. `title` says which tune-up made it."""
    rig = changed_rig(server, result.rig_changes)
    opening = [f"Calibrated by {title}. Errors are one standard deviation.", *(f.why for f in result.inseparable)]
    if server.simulator:
        opening.append("The table [simulator] keeps the simulated spectrometer as it was.")
    remarks = {path: f"+- {error:.2g}" for path, error in result.errors.items()}
    return rig_file_text(with_true_rig(rig, server), [*opening, *result.warnings], remarks)


def _value(rig: Rig, path: str) -> Any:
    value = _at(rig, path)
    return _at(rig.in_base_units(), path) if value is None else value


def _at(rig: Rig, path: str) -> Any:
    return attrgetter(path)(rig)
