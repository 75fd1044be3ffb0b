"""Errors as RFC 9457 problem details."""

import errno
import logging
from http import HTTPStatus
from typing import Any

from drivers import AwgError, AwgUnreachable, NotLoaded, PlaylistRefused, UnreadableFile, UploadCancelled
from pulses import InputError
from service.bodies import Body
from service.refusals.exceptions import Conflict, NotFound, Overloaded, StoreError
from service.refusals.invalid_input import Fault, InvalidInput, printable

_log = logging.getLogger("echodrive")

# The first that matches counts.
_STATUSES: dict[type[Exception], int] = {
    InputError: 422,
    PlaylistRefused: 422,
    UnreadableFile: 422,
    NotFound: 404,
    Overloaded: 429,
    Conflict: 409,
    NotLoaded: 409,
    UploadCancelled: 409,
    AwgUnreachable: 503,
    AwgError: 502,
    StoreError: 507,
}
EXPECTED = (*_STATUSES, MemoryError, OSError)
"""The exceptions that `problem_of` can put in words."""


class Problem(Body):
    """Why a request was refused, or failed."""

    type: str = "about:blank"
    title: str
    status: int
    detail: str
    """The cause and the way out."""
    field: str | None = None
    value: Any = None
    limit: Any = None
    shortest_duration_s: float | None = None
    """For a pulse over a limit: the shortest duration that would fit."""
    errors: list[Fault] | None = None
    """Every faulty field, where the input is at fault."""


def problem(status: int, detail: str) -> Problem:
    """The problem with this HTTP status, whose `detail` gives the cause and the way out."""
    return Problem(title=HTTPStatus(status).phrase, status=status, detail=printable(detail))


def problem_of(error: Exception) -> Problem:
    """The problem that an exception stands for. One that was not expected is logged, and gives status 500."""
    code = error.errno if isinstance(error, OSError) else None
    if code == errno.ENOSPC:
        return problem(507, "the disk is full, so free some space. Nothing that is stored was changed")
    if code == errno.ENOMEM or isinstance(error, MemoryError):
        _log.warning("A request ran out of memory: %s", error)
        return problem(422, "the PC ran out of memory for this; ask for less, or try again when less is running on it")
    if isinstance(error, RuntimeError) and str(error) == "can't start new thread":
        return problem(429, "the PC has no room for another thread just now; try again shortly")
    status = next((status for kind, status in _STATUSES.items() if isinstance(error, kind)), None)
    if status is None:
        _log.error("unexpected error", exc_info=error)
        return problem(500, f"echodrive failed with {type(error).__name__}; its log has the details")
    found = problem(status, str(error))
    if isinstance(error, InputError):
        fault = Fault.of(error)
        found.field, found.value, found.limit = fault.field, fault.value, fault.limit
        found.errors = error.faults if isinstance(error, InvalidInput) else [fault]
        found.shortest_duration_s = error.shortest_duration_s
    return found
