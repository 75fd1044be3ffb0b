"""The order of an upload, a start and a stop, and what follows a failure. Models supply the commands."""

import secrets
import threading
import time
from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from typing import ClassVar

from drivers.awg.base import Awg, TriggerSource, UploadReport
from drivers.awg.checks import Problem, first_problem
from drivers.awg.plan import Plan
from drivers.emulators.base import Emulator
from drivers.errors import AwgError, AwgFault, AwgUnreachable, NotLoaded, PlaylistRefused
from drivers.playlist import Playlist
from drivers.profile import AwgProfile
from drivers.settings import AwgSettings, settings_problem
from drivers.visa.link import DEFAULT_VISA, PYVISA_PY, Link
from drivers.visa.scpi import Scpi, Setting

NAME_PREFIX = "echodrive_"

_POLL_S = 0.02
_IDLE_LINK_PATIENCE_S = 1.0  # for a stop to hear from its old connection, before it makes a new one
_POWER_ON = 128  # in *ESR?


class ScpiAwg(Awg):
    """An AWG behind a VISA link. A model gives the class variables and the abstract methods.

    Each transfer has a random *tag*, from which its names on the instrument are made. A command that a
    stalled instrument carries out late then cannot write into a newer upload's waveforms.
    """

    vendors: ClassVar[tuple[str, ...]]  # accepted starts of the first field of *IDN?, in capitals
    run_command: ClassVar[str]
    stop_command: ClassVar[str]

    def __init__(
        self,
        device: str,
        resource: str,
        profile: AwgProfile,
        trigger: TriggerSource | None,
        settings: AwgSettings,
        emulator: Emulator | None,
    ) -> None:
        self._device = device
        self._resource = resource
        self._profile = profile
        self._trigger = trigger
        self._settings = settings
        self._iq = (settings.i_channel, settings.q_channel)
        self._emulator = emulator
        self._model = ""  # from *IDN?; empty until the first connection
        self._sequenced = True  # as the instrument last said
        self._verified: Plan | None = None
        self._run_outstanding = False  # a run command was sent, and not seen to take effect
        self._closed = False
        self._guard = threading.Lock()  # for the three below, which interrupt() uses
        self._link: Link | None = None
        self._talking = False
        self._interrupted = False

    @abstractmethod
    def _model_problem(self, playlist: Playlist) -> Problem | None:
        """Why this model cannot play a playlist that fits the profile, or None."""

    @abstractmethod
    def _ask_limits(self, scpi: Scpi) -> Mapping[str, object]:
        """The profile's facts that the instrument can tell, by queries alone."""

    @abstractmethod
    def _outputs(self, on: bool) -> list[Setting]:
        """Every output switch, in the order of switching: all off, or only those that I and Q need on."""

    @abstractmethod
    def _is_running(self, scpi: Scpi) -> bool:
        """Whether the instrument is playing or waiting for a trigger."""

    @abstractmethod
    def _timer_period_s(self, scpi: Scpi) -> float | None:
        """The period of the instrument's timer, if that is what triggers it."""

    @abstractmethod
    def _loaded_tag(self, scpi: Scpi) -> int | None:
        """The tag of an upload that is on the instrument, if there is one."""

    @abstractmethod
    def _clear(self, scpi: Scpi) -> None:
        """Remove earlier uploads from the stopped instrument, and leave what other programs loaded."""

    @abstractmethod
    def _plan(self, scpi: Scpi, playlist: Playlist, tag: int) -> Plan:
        """How to load and verify ``playlist``. It only asks questions, and the plan switches nothing on."""

    def _new_tag(self, scpi: Scpi, playlist: Playlist) -> int:
        """The tag for a transfer to the cleared instrument."""
        return secrets.randbits(32)

    def _while_running(self) -> list[Setting]:
        """What else must hold once the run has begun."""
        return []

    def _any_output_on(self, scpi: Scpi) -> bool:
        return any(scpi.query_int(output.query, 0, 1) for output in self._outputs(on=False))

    @property
    def emulator(self) -> Emulator | None:
        return self._emulator

    @property
    def verified(self) -> bool:
        return self._verified is not None

    def identity(self) -> str:
        with self._conversation() as scpi:
            return self._identify(scpi)

    def limits(self) -> AwgProfile:
        with self._conversation() as scpi:
            self._identify(scpi)
            return self._limits(scpi)

    def running(self) -> bool:
        with self._conversation() as scpi:
            return self._is_running(scpi)

    def outputs_on(self) -> bool:
        with self._conversation() as scpi:
            return self._any_output_on(scpi)

    def trigger_period_s(self) -> float | None:
        with self._conversation() as scpi:
            return self._timer_period_s(scpi)

    def upload(self, playlist: Playlist, *, cancelled: Callable[[], bool] = lambda: False) -> UploadReport:
        if problem := first_problem(playlist, self._profile, self._trigger) or self._model_problem(playlist):
            raise PlaylistRefused(f"{self._device}: {problem}")
        with self._conversation(off_after_failure=True) as scpi:
            if not (refusal := self._refusal(playlist, self._limits(scpi))):
                self._verified = None
                scpi.write("*CLS")
                self._switch_off(scpi)
                return self._load(scpi.polling(cancelled, "upload"), playlist)
        raise PlaylistRefused(f"{self._device}: {refusal}")

    def start(self, *, cancelled: Callable[[], bool] = lambda: False) -> None:
        self._verified_upload()
        with self._conversation(off_after_failure=True) as unpolled:
            scpi = unpolled.polling(cancelled, "start")
            # Asked again, because finding the connection dead puts the upload in doubt.
            if change := self._verified_upload().difference(scpi):
                raise NotLoaded(f"{self._device}: the instrument has changed since the upload: {change}")
            self._switch_on(scpi)

    def stop(self) -> None:
        reused = self._link is not None and self._link.usable
        if reused:  # it may have died, or fallen out of step, without a sign
            with suppress(AwgError), self._conversation() as scpi:
                self._identify(scpi, min(self._profile.timeout_s, _IDLE_LINK_PATIENCE_S))
                self._switch_off(scpi)
                return
        with self._conversation(off_first=True) as scpi:
            self._switch_off(scpi)

    def interrupt(self) -> None:
        with self._guard:
            if self._talking:
                self._interrupted = True
                if self._link is not None:
                    self._link.interrupt()

    def close(self, *, stop: bool = True) -> None:
        if self._closed:
            return
        with ExitStack() as release:
            if self._emulator is not None:
                release.callback(self._emulator.close)
            release.callback(self._disconnect)
            try:
                if stop and self._model:
                    self.stop()
            finally:
                self._closed = True

    def _limits(self, scpi: Scpi) -> AwgProfile:
        told = self._ask_limits(scpi)
        try:
            limits = AwgProfile.model_validate({**self._profile.model_dump(), **told})
        except ValueError:
            raise scpi.fault(f"the instrument reports limits that cannot hold beside the profile's: {told}") from None
        self._sequenced = limits.max_steps > 1 or limits.max_loops > 1
        return limits

    def _refusal(self, playlist: Playlist, limits: AwgProfile) -> str | None:
        """Why an instrument with these limits cannot play a playlist that fits the profile."""
        if wiring := settings_problem(self._settings, limits):
            return f"{wiring} on this {self._model}; override the profile fact channels with {limits.channels}"
        if limits == self._profile or not (problem := first_problem(playlist, limits, self._trigger)):
            return None
        if problem.fact is None:
            return problem.text
        if not self._sequenced and problem.fact in ("max_segments", "max_steps", "max_loops"):
            return (
                f"{problem.text}. The instrument lists no sequencer option, so override the profile facts "
                "max_segments, max_steps and max_loops with 1; or sequencer_options, if it does have one"
            )
        told, assumed = getattr(limits, problem.fact), getattr(self._profile, problem.fact)
        return (
            f"{problem.text}. The instrument gives that limit, so override the profile fact {problem.fact} "
            f"with {told} in place of {assumed}"
        )

    def _load(self, scpi: Scpi, playlist: Playlist) -> UploadReport:
        """Only the instrument's own memory decides whether the transfer can be skipped."""
        tag = self._loaded_tag(scpi)
        plan = None if tag is None else self._plan(scpi, playlist, tag)
        transferred = False
        if plan is None or plan.difference(scpi):
            self._clear(scpi)
            plan, transferred = self._plan(scpi, playlist, self._new_tag(scpi, playlist)), True
            plan.send(scpi)
            if problem := plan.difference(scpi):
                raise scpi.fault(problem)
        scpi.expect(self._outputs(on=False))
        if self._is_running(scpi):
            raise scpi.fault("something else started the instrument during the upload")
        scpi.raise_queued_errors("reading the upload back")
        self._verified = plan
        return UploadReport(transferred)

    def _switch_off(self, scpi: Scpi) -> None:
        self._confirm_off(scpi)
        if self._run_outstanding:  # it may still be carried out, so leave it nothing to play
            scpi.write("*CLS")
            self._clear(scpi)
            self._confirm_off(scpi)
            self._run_outstanding = False

    def _send_off(self, scpi: Scpi) -> None:
        # Outputs first, in case a sequence that is stopped inside a pulse holds its level.
        for output in self._outputs(on=False):
            scpi.write(output.command)
        scpi.write(self.stop_command)

    def _confirm_off(self, scpi: Scpi) -> None:
        self._send_off(scpi)
        scpi.query("*OPC?")  # a run that is still beginning has begun after this
        self._await_run_state(scpi, running=False)
        if problem := scpi.first_mismatch(self._outputs(on=False)):
            scpi.raise_queued_errors(f"switching off, and {problem}")
            raise scpi.fault(problem)

    def _switch_on(self, scpi: Scpi) -> None:
        off, on = self._outputs(on=False), self._outputs(on=True)
        scpi.raise_queued_errors("holding the upload")
        scpi.expect([output for output in on if output in off])
        # Each command is confirmed before the next is sent. A stalled instrument is then left with one
        # at most to carry out after a stop, and no single one of them makes it emit.
        for output in on:
            if output not in off:
                scpi.apply([output], "switching the outputs on")
        self._run_outstanding = True
        scpi.write(self.run_command)
        scpi.query("*OPC?", max(self._profile.run_timeout_s, self._profile.timeout_s))
        self._await_run_state(scpi, running=True)
        self._run_outstanding = False
        scpi.raise_queued_errors("starting")
        scpi.expect([*on, *self._while_running()])

    def _await_run_state(self, scpi: Scpi, running: bool) -> None:
        deadline = time.monotonic() + self._profile.run_timeout_s
        while self._is_running(scpi) != running:
            if running:
                scpi.raise_queued_errors("starting")
            if time.monotonic() > deadline:
                verb = "start" if running else "stop"
                raise scpi.fault(f"the instrument did not {verb} within {self._profile.run_timeout_s:g} s")
            time.sleep(_POLL_S)
            if not running:
                scpi.write(self.stop_command)  # the first may have been refused

    def _verified_upload(self) -> Plan:
        if self._verified is None:
            raise NotLoaded(f"{self._device}: no verified upload is loaded; upload before starting")
        return self._verified

    @contextmanager
    def _conversation(self, *, off_after_failure: bool = False, off_first: bool = False) -> Iterator[Scpi]:
        """Talk to the identified instrument. Any failure costs the connection and the upload's standing."""
        if self._closed:
            raise AwgUnreachable(f"{self._device}: the driver has been closed")
        with self._guard:
            self._talking, self._interrupted = True, False
        try:
            yield Scpi(self._device, self._connection(off_first))
        except BaseException as error:
            self._verified = None
            try:
                if off_after_failure and self._model:
                    self._stop_after(error)
            finally:
                self._disconnect()
            raise
        finally:
            with self._guard:
                self._talking = False

    def _connection(self, off_first: bool) -> Link:
        if self._link is not None and self._link.usable:
            return self._link
        self._disconnect()
        link = Link(
            self._device, self._resource, self._profile.timeout_s, PYVISA_PY if self.simulated else DEFAULT_VISA
        )
        with self._guard:
            self._link = link
            if self._interrupted:
                link.interrupt()
        try:
            if off_first and self._model:  # an instrument that is too busy to answer still queues these
                self._send_off(Scpi(self._device, link))
            self._identify(Scpi(self._device, link))  # opening succeeds even on a refused socket
        except BaseException:
            self._disconnect()
            raise
        return link

    def _stop_after(self, error: BaseException) -> None:
        """Switch off, and add to ``error`` what that brought to light."""
        try:
            self.stop()
        except AwgError as second:
            if not isinstance(error, AwgError):
                error.add_note(f"The outputs could not be confirmed off: {second}")
                raise error from second
            raise type(second)(f"{error}. The outputs could not be confirmed off: {second}") from error
        if isinstance(error, AwgUnreachable | NotLoaded):
            events = 0
            with suppress(AwgError), self._conversation() as scpi:
                events = scpi.query_int("*ESR?")
            if events & _POWER_ON:
                raise type(error)(f"{error}. The instrument reports a power cycle") from error

    def _identify(self, scpi: Scpi, timeout_s: float | None = None) -> str:
        reply = scpi.query("*IDN?", timeout_s)
        vendor, model, *_ = [field.strip().upper() for field in f"{reply},".split(",")]
        models = [name.upper() for name in self._profile.identity_models]
        if not vendor.startswith(self.vendors) or model not in models:
            maker = " or ".join(filter(None, self.vendors))
            expected = f"{maker} {' or '.join(models)}".strip()
            raise AwgFault(f"{self._device}: *IDN? gave {reply[:200]!r}; expected a {expected}")
        self._model = model
        return reply

    def _disconnect(self) -> None:
        self._verified = None
        with self._guard:
            link, self._link = self._link, None
        if link is not None:
            link.close()
