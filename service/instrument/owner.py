"""The one owner of the instrument. docs/explanation/outputs.md lists what it guarantees."""

import math
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from drivers import Awg, AwgError, AwgUnreachable, NotLoaded, Playlist, PlaylistRefused
from pulses import InputError, Rig
from service.instrument import alerts
from service.instrument.bodies import AwgStatus, Started, StartRequest, Upload
from service.instrument.clearance import Loaded, cleared_trigger
from service.instrument.journal import Entry, Journal, left_running_without_mark
from service.instrument.leftovers import LEFT_ON, Leftovers
from service.instrument.marks import Address, Mark
from service.instrument.off_switch import OffSwitch
from service.instrument.turns import Turns
from service.refusals.exceptions import Conflict, StoreError
from service.rig.awg import IDEAL, awg_of, exporter_for, profile_of
from service.store import Database, new_id

_BEGIN_WITHIN_S = 3.0
"""A start that is not recorded and under way this long after it came in is refused. Clients often give up at 5 s."""
_LOOK_WITHIN_S = 2.0
"""How long a question about the state waits for the driver."""
_SETTLE_S = 1.0
"""How long a failed start or upload waits for "off" to be confirmed before it answers with its error."""
_POLL_S = 0.01
"""How often a wait for the disk looks for a stop."""


@dataclass
class Ticket:
    """One upload or start, from the moment at which its request came in."""

    last_stop: object
    begin_by: float
    abandoned: bool = False
    switching_on: bool = False
    switching_off: Future[AwgStatus] | None = None


class Owner:
    """Uploads, starts and stops. Any thread may call it. Work never queues: only a stop is taken while it is busy.

    Making one switches off what an earlier service left on, so the caller must hold the data folder's lock.
    """

    def __init__(self, rig: Rig, data_dir: Path) -> None:
        self._rig, self._resource = rig, rig.awg.resource
        self.journal = Journal()
        self._leftovers = Leftovers(data_dir, self.journal)
        self._exporter = exporter_for(rig)
        self.awg = None if rig.awg.model == IDEAL or self._exporter else awg_of(rig)
        address = Address.model_validate(rig.awg, from_attributes=True)
        self._mark, self._turns = Mark(data_dir, address), Turns(self._interrupt)
        self._busy, self._ending, self._closing = threading.Lock(), threading.Lock(), threading.Lock()
        self._loaded: Loaded | None = None
        self._stop_after_s: float | None = None
        self._run_id: str | None = None
        self._give_up_at: float | None = None  # set once the service is ending
        self._last_stop: list[Future[AwgStatus]] = []
        self._safely_closed: bool | None = None
        self._switch = OffSwitch(str(address), self._switch_off, self._interrupt, self._log_stop)

    def keep_journal_in(self, database: Database) -> None:
        """Log to the store, once that is open."""
        self.journal.keep_in(database)
        if self.awg and left_running_without_mark(database):
            self._mark.set()
            wait([self._switch.request(LEFT_ON, doubt=LEFT_ON)], _SETTLE_S)

    @property
    def loaded(self) -> Loaded | None:
        """The upload that is verified, if there is one."""
        return self._loaded if self.awg and self.awg.verified else None

    def status(self) -> AwgStatus:
        """Ask the instrument. While "off" is not confirmed, the state is unknown and nothing is asked."""
        if self._exporter or self._switch.doubt or self._leftovers.doubts(self._resource):
            return self._unknown(self._switch.doubt)
        with self.idle():
            return self._status()

    @contextmanager
    def idle(self) -> Iterator[None]:
        """Hold the instrument still for a brief look at it."""
        if self._busy.locked():
            raise Conflict("the AWG is busy with an upload or a start; ask again shortly")
        with self._turns.ordinary(time.monotonic() + _LOOK_WITHIN_S):
            yield

    def ticket(self) -> Ticket:
        """Take this as soon as a request comes in, so that any later stop calls the request off."""
        return Ticket(self._switch.last_request, time.monotonic() + _BEGIN_WITHIN_S)

    def upload(self, loaded: Loaded, playlist: Playlist, ticket: Ticket) -> Upload:
        """Switch off, load the playlist and read it back. Raises `InputError` if the AWG's own timer is too fast."""
        with self.journal.entry("upload", experiment_id=loaded.experiment_id, resource=self._resource) as entry:
            if self._switch.doubt:
                self._switch.retry().result()
            ticket.begin_by = time.monotonic() + _BEGIN_WITHIN_S  # a slow store does an upload no harm
            with self._turn(ticket) as awg, self._off_after_failure(ticket):
                report = awg.upload(playlist, cancelled=lambda: self._called_off(ticket))
                entry.fields = entry.fields | {"transferred": report.transferred}
                self._loaded = None
                self._confirmed_off()
                warnings = [*report.warnings, *cleared_trigger(self._rig, loaded, awg.trigger_period_s())]
                self._loaded = loaded
                status = self._asked()
        verified = status.experiment_id == loaded.experiment_id
        return Upload(**dict(status), verified=verified, transferred=report.transferred, warnings=warnings)

    def start(self, request: StartRequest, ticket: Ticket) -> Started:
        """Record the intent, check the trigger, switch on, and set the deadline.

        Raises:
            Conflict, NotLoaded, StoreError: The start was refused.
            AwgError: The instrument failed. "Off" is then sent until it is confirmed.
        """
        if request.renew_only or request.run_id is not None:
            return self._renew(request, ticket)
        fields = {
            "experiment_id": self._experiment_id,
            "resource": self._resource,
            "stop_after_s": request.stop_after_s,
        }
        with self.journal.entry("start", **fields) as entry, self._turn(ticket) as awg:
            loaded = self._to_start(request)
            self._record(entry, ticket)
            with self._off_after_failure(ticket):
                warnings = self._cleared_trigger(awg, loaded)
                if self._switch.remaining_s is None or not (awg.running() and awg.outputs_on()):
                    ticket.switching_on, self._run_id = True, new_id()
                    awg.start(cancelled=lambda: self._called_off(ticket))
                self._set_deadline(request)
                status = self._asked()
                if ticket.switching_on:
                    self._raise_if_called_off(ticket)
        return Started(**dict(status), warnings=warnings)

    def _renew(self, request: StartRequest, ticket: Ticket) -> Started:
        """Move the deadline. Nothing here can switch on, so it needs no record on the disk and only a brief turn."""
        with self._turn(ticket, brief=True) as awg:
            loaded = self._to_start(request)
            if self._switch.remaining_s is None:
                raise Conflict("there is no stop_after_s to renew, because it ran out or someone stopped the AWG")
            if request.run_id not in (None, self._run_id):
                raise Conflict(f"the run {request.run_id!r} has ended, and the one that plays now is left as it is")
            with self._off_after_failure(ticket):
                warnings, status = self._cleared_trigger(awg, loaded), self._asked()
                if status.run_id is None:
                    raise Conflict("the AWG was stopped at its panel or by another program, so it stays off")
            self._raise_if_called_off(ticket)
            self._set_deadline(request)
            return Started(**dict(status) | {"stops_in_s": self._switch.remaining_s}, warnings=warnings)

    def _cleared_trigger(self, awg: Awg, loaded: Loaded) -> list[str]:
        try:
            return cleared_trigger(self._rig, loaded, awg.trigger_period_s())
        except InputError as error:
            raise Conflict(error.message) from None

    def _set_deadline(self, request: StartRequest) -> None:
        self._stop_after_s = request.stop_after_s or self._stop_after_s
        self._switch.set_deadline(self._stop_after_s)

    def abandon(self, ticket: Ticket) -> None:
        """The client has gone without its answer, so whatever its start has switched on goes off."""
        ticket.abandoned = True
        if ticket.switching_on:
            self._switch.request("the client left before its start was answered")

    def stop(self) -> Future[AwgStatus]:
        """Switch off, and call off any upload or start. This returns at once, with the outcome of the first attempt."""
        self._refuse_if_export_only()
        return self._switch.request("a client asked for it")

    def shut_off(self, *, hurry: bool = False) -> None:
        """Refuse further starts, and switch off. It tries for the AWG's `timeout_s`, or once in a `hurry`."""
        patience_s = profile_of(self._rig).timeout_s if self.awg and not hurry else 0.0
        with self._ending:
            self._give_up_at = min(self._give_up_at or math.inf, time.monotonic() + patience_s)
            if self._mark.is_set and not self._last_stop:
                self._last_stop = [self._switch.request("the service is ending")]
        wait(self._last_stop)
        while self._mark.is_set and time.monotonic() < self._give_up_at:
            time.sleep(_POLL_S)

    def close(self) -> bool:
        """Switch off, release the instrument, and say whether "off" was confirmed. It may be called again."""
        with self._closing:
            if self._safely_closed is None:
                self.shut_off()
                self._switch.close()
                self._safely_closed = self._release() & self._leftovers.close()
                self._mark.flush()
                self.journal.close()
                alerts.flush()
            return self._safely_closed

    def _release(self) -> bool:
        if self.awg is None:
            return True
        try:
            with (
                self.journal.entry("shutdown", experiment_id=self._experiment_id, resource=self._resource),
                self._turns.first_in_line(),
            ):
                self.awg.close(stop=not self._mark.is_set)  # if it is set, "off" has been tried long enough
                if self._mark.is_set:
                    raise AwgUnreachable(f"{self._resource} did not confirm that it is off")
        except AwgError as error:
            alerts.tell(f"WARNING: the outputs MAY STILL BE ON: {error}. Run: echodrive off")
            return False
        return True

    def _to_start(self, request: StartRequest) -> Loaded:
        loaded, wanted = self.loaded, request.experiment_id
        if doubt := self._switch.doubt:
            raise Conflict(f"nothing was started, because {doubt}")
        if loaded is None:
            raise NotLoaded("the AWG holds no verified upload; upload an experiment before starting")
        if wanted not in (None, loaded.experiment_id):
            raise Conflict(
                f"the AWG holds the experiment {loaded.experiment_id}, not {wanted!r}, so the outputs stay as they "
                "are; upload yours again"
            )
        return loaded

    def _record(self, entry: Entry, ticket: Ticket) -> None:
        """Put the intent to start on the disk, in the journal and as a mark, or raise."""
        was_set = self._mark.is_set
        marking = self._mark.set()
        try:
            while not (self.journal.written(entry, _POLL_S) and wait([marking], _POLL_S).done):
                self._raise_if_called_off(ticket)
                if time.monotonic() > ticket.begin_by:
                    raise _unrecorded(self.journal.trouble or "the disk is too slow")
            if error := marking.exception():
                raise _unrecorded(str(error))
            self._raise_if_called_off(ticket)
        except Exception:
            if not was_set:
                self._mark.clear()
            raise

    @contextmanager
    def _turn(self, ticket: Ticket, *, brief: bool = False) -> Iterator[Awg]:
        """Hold the driver. Other requests wait for a `brief` turn, and are refused during any other."""
        self._refuse_if_export_only()
        if self.awg is None:
            raise Conflict(f"the server's AWG is {IDEAL}, which is for predictions only; name a model in its rig")
        if self._busy.locked() if brief else not self._busy.acquire(blocking=False):
            raise Conflict("the AWG is busy with another upload or start; wait for it, or stop it")
        try:
            with self._turns.ordinary(ticket.begin_by):
                self._raise_if_called_off(ticket)
                yield self.awg
        finally:
            if not brief:
                self._busy.release()
            if ticket.switching_off:
                wait([ticket.switching_off], _SETTLE_S)

    @contextmanager
    def _off_after_failure(self, ticket: Ticket) -> Iterator[None]:
        """If the block fails while the outputs may be on, send "off" until it is confirmed."""
        try:
            yield
        except PlaylistRefused:  # the instrument is as it was
            raise
        except Exception as error:
            broken_off = isinstance(error, AwgUnreachable) and self._called_off(ticket)
            if self._mark.is_set:
                ticket.switching_off = self._switch.request("an upload or a start failed", doubt=str(error))
            if broken_off:
                raise Conflict(f"a stop broke this off: {error}") from error
            raise

    def _refuse_if_export_only(self) -> None:
        if self._exporter:
            raise Conflict(self._exporter.not_driven)

    def _called_off(self, ticket: Ticket) -> bool:
        return ticket.abandoned or ticket.last_stop is not self._switch.last_request or self._give_up_at is not None

    def _raise_if_called_off(self, ticket: Ticket) -> None:
        if self._called_off(ticket):
            cause = "the client has gone" if ticket.abandoned else "a stop came in first"
            raise Conflict(f"{'the service is ending' if self._give_up_at else cause}, so this was called off")

    def _switch_off(self) -> AwgStatus:
        with self._turns.first_in_line():
            if self.awg:
                self.awg.stop()
                self._confirmed_off()
            return self._status()

    def _confirmed_off(self) -> None:
        self._stop_after_s = self._run_id = None
        self._switch.set_deadline(None)
        self._mark.clear()
        self._leftovers.settle(self._resource)

    def _interrupt(self) -> None:
        if self.awg:
            self.awg.interrupt()

    def _log_stop(self, reason: str) -> Entry:
        return self.journal.begin("stop", experiment_id=self._experiment_id, resource=self._resource, reason=reason)

    @property
    def _experiment_id(self) -> str | None:
        loaded = self.loaded
        return loaded.experiment_id if loaded else None

    def _status(self) -> AwgStatus:
        try:
            return self._asked()
        except AwgError as error:
            return self._unknown(str(error))

    def _unknown(self, cause: str | None) -> AwgStatus:
        return self._report(cause, state="unknown")

    def _asked(self) -> AwgStatus:
        awg = self.awg
        identity, running, on = (awg.identity(), awg.running(), awg.outputs_on()) if awg else (IDEAL, False, False)
        state = "running" if running else "stopped"
        return self._report(
            None,
            state=state,
            identity=identity,
            experiment_id=self._experiment_id,
            running=running,
            outputs_on=on,
            run_id=self._run_id if running and on else None,
        )

    def _report(self, cause: str | None, **fields: Any) -> AwgStatus:
        return AwgStatus(
            simulated=self.awg.simulated if self.awg else not self._exporter,
            export_only=bool(self._exporter),
            stops_in_s=self._switch.remaining_s,
            error="; ".join(filter(None, [cause, *self._leftovers.doubts()])) or None,
            **fields,
        )


def _unrecorded(cause: str) -> StoreError:
    return StoreError(f"the start could not be recorded, so the outputs stay as they are: {cause}")
