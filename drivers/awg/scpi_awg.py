"""The steps of the safe order in SCPI, over VISA. Each model supplies its own commands."""

import secrets
import time
from abc import abstractmethod
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, ExitStack
from typing import ClassVar, TypeVar

from drivers.awg.checks import Problem, cautions, first_problem, protection_problem, refusal_by_limits
from drivers.awg.plan import Plan
from drivers.awg.safe_order import SafeAwg
from drivers.contract import (
    AwgProfile,
    AwgSettings,
    AwgUnreachable,
    Emulator,
    Playlist,
    TriggerSource,
    settings_problem,
)
from drivers.visa import PROMPT_S, Scpi, Session, Setting

NAME_PREFIX = "echodrive_"

_POLL_S = 0.02  # between two questions about the run state
_POWER_ON = 128  # the bit in *ESR?

_Answer = TypeVar("_Answer")


class ScpiAwg(SafeAwg[Scpi, Plan]):
    """An AWG behind a VISA link. A model gives the class variables, the abstract methods and ``_clear``.

    Each transfer has a random *tag*, from which its names on the instrument are made. A command that a
    stalled instrument carries out late then cannot write into a newer upload's waveforms.

    Args:
        device: Names the instrument in errors.
        resource: Its VISA address.
        profile: Its limits.
        trigger: The trigger source to select at each upload, or None to leave it.
        settings: The channels and levels to set at each upload.
        emulator: The emulator at ``resource``, if it is to close with this driver.
    """

    default_profile: ClassVar[AwgProfile]
    vendors: ClassVar[tuple[str, ...]]  # accepted starts of the first field of *IDN?, in capitals
    run_command: ClassVar[str]
    stop_command: ClassVar[str]
    socket_advice: ClassVar[str]  # for a user whose raw socket has never answered

    def __init__(
        self,
        device: str,
        resource: str,
        *,
        profile: AwgProfile,
        trigger: TriggerSource | None,
        settings: AwgSettings,
        emulator: Emulator | None,
    ) -> None:
        self._device = device
        self._profile = profile
        self._trigger = trigger
        self._settings = settings
        self._iq = (settings.i_channel, settings.q_channel)
        self._emulator = emulator
        self._raw_socket = emulator is None and resource.upper().endswith("::SOCKET")
        self._sequenced = True  # whether it has a sequencer, as the instrument last said
        self._session = Session(device, resource, pure_python=self.simulated, lost=self._doubt_upload)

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
        """The emulator that this driver started for itself, if any."""
        return self._emulator

    def identity(self) -> str:
        """Ask for ``*IDN?``."""
        return self._ask(self._identify)

    def limits(self) -> AwgProfile:
        """Ask for the instrument's own limits."""
        self.identity()
        return self._ask(self._limits)

    def running(self) -> bool:
        """Ask for the run state."""
        return self._ask(self._is_running)

    def outputs_on(self) -> bool:
        """Ask for the state of every output."""
        return self._ask(self._any_output_on)

    def trigger_period_s(self) -> float | None:
        """Ask for the trigger source, and for the timer's period if that is the source."""
        return self._ask(self._timer_period_s)

    def interrupt(self) -> None:
        """From any thread, cut the link under the call that is using it."""
        self._session.interrupt()

    def close(self, *, stop: bool = True) -> None:
        """Stop the instrument if it was ever reached, then release the link and any emulator."""
        if self._session.closed:
            return
        with ExitStack() as release:
            if self._emulator is not None:
                release.callback(self._emulator.close)
            release.callback(self._session.close)
            if stop and self._model:
                self.stop()

    def _ask(self, question: Callable[[Scpi], _Answer]) -> _Answer:
        with self._call():
            return question(self._connect())

    def _call(self) -> AbstractContextManager[None]:
        return self._session.call()

    def _connect(self, *, off_first: bool = False) -> Scpi:
        if scpi := self._open_connection():
            return scpi
        try:
            with self._session.reconnecting(self._profile.timeout_s) as link:
                scpi = Scpi(self._device, link)
                if off_first and self._model:
                    self._send_off(scpi)
                self._identify(scpi)  # opening succeeds even on a refused socket
        except AwgUnreachable as error:
            if self._model or not self._raw_socket:
                raise
            raise AwgUnreachable(f"{error}. {self.socket_advice}") from error
        return scpi

    def _open_connection(self) -> Scpi | None:
        link = self._session.link
        return Scpi(self._device, link) if link else None

    def _cut_outputs_promptly(self, scpi: Scpi) -> None:
        with scpi.allowing(min(self._profile.timeout_s, PROMPT_S)):
            for output in self._outputs(on=False):
                scpi.write(output.command)
                scpi.query(output.query)  # shows that the command has been read

    def _identify(self, scpi: Scpi) -> str:
        reply = scpi.query("*IDN?")
        vendor, model, *_ = [field.strip().upper() for field in f"{reply},".split(",")]
        models = [name.upper() for name in self._profile.identity_models]
        if not vendor.startswith(self.vendors) or model not in models:
            expected = f"{' or '.join(filter(None, self.vendors))} {' or '.join(models)}".strip()
            raise scpi.fault(f"*IDN? gave {reply[:200]!r}; expected a {expected}")
        self._model = model
        return reply

    def _cancellable(self, scpi: Scpi, cancelled: Callable[[], bool], work: str) -> Scpi:
        return scpi.polling(cancelled, work)

    def _limits(self, scpi: Scpi) -> AwgProfile:
        told = self._ask_limits(scpi)
        try:
            limits = AwgProfile.model_validate({**self._profile.model_dump(), **told})
        except ValueError:
            raise scpi.fault(f"the instrument reports limits that cannot hold beside the profile's: {told}") from None
        self._sequenced = limits.max_steps > 1 or limits.max_loops > 1
        return limits

    def _refusal_by_profile(self, playlist: Playlist) -> str | None:
        problem = first_problem(playlist, self._profile, self._trigger) or self._model_problem(playlist)
        problem = problem or protection_problem(playlist, self._settings)
        return str(problem) if problem else None

    def _refusal_by_instrument(self, scpi: Scpi, playlist: Playlist) -> str | None:
        limits = self._limits(scpi)
        if wiring := settings_problem(self._settings, limits):
            return f"{wiring} on this {self._model}; override the profile fact channels with {limits.channels}"
        # The model's own check comes again, now that the exact model and its options are known.
        problem = refusal_by_limits(playlist, limits, self._profile, self._trigger) or self._model_problem(playlist)
        return str(problem) if problem else None

    def _cautions(self, playlist: Playlist) -> tuple[str, ...]:
        return cautions(playlist, self._profile)

    def _forget_errors(self, scpi: Scpi) -> None:
        scpi.write("*CLS")

    def _send_off(self, scpi: Scpi) -> None:
        # Outputs first, in case a sequence that is stopped inside a pulse holds its level.
        for output in self._outputs(on=False):
            scpi.write(output.command)
        scpi.write(self.stop_command)

    def _off_and_confirm(self, scpi: Scpi) -> None:
        self._send_off(scpi)
        scpi.query("*OPC?")  # waits for a run that is still beginning
        self._await_run_state(scpi, running=False)
        if problem := scpi.first_mismatch(self._outputs(on=False)):
            scpi.raise_queued_errors(f"switching off, and {problem}")
            raise scpi.fault(problem)

    def _program_if_held(self, scpi: Scpi, playlist: Playlist) -> Plan | None:
        tag = self._loaded_tag(scpi)
        plan = None if tag is None else self._plan(scpi, playlist, tag)
        return None if plan is None or plan.difference(scpi) else plan

    def _transfer(self, scpi: Scpi, playlist: Playlist) -> Plan:
        plan = self._plan(scpi, playlist, self._new_tag(scpi, playlist))
        plan.send(scpi)
        return plan

    def _difference(self, scpi: Scpi, plan: Plan) -> str | None:
        return plan.difference(scpi)

    def _confirm_still_off(self, scpi: Scpi) -> None:
        scpi.expect(self._outputs(on=False))
        if self._is_running(scpi):
            raise scpi.fault("something else started the instrument during the upload")
        scpi.raise_queued_errors("reading the upload back")

    def _switch_outputs_on(self, scpi: Scpi) -> None:
        off, on = self._outputs(on=False), self._outputs(on=True)
        scpi.raise_queued_errors("holding the upload")
        scpi.expect([output for output in on if output in off])
        with scpi.recallable():
            for output in on:
                if output not in off:
                    scpi.apply([output], "switching the outputs on")

    def _run(self, scpi: Scpi) -> None:
        with scpi.recallable(), scpi.allowing(max(self._profile.run_timeout_s, self._profile.timeout_s)):
            scpi.write(self.run_command)
            scpi.query("*OPC?")  # the command may block
        self._await_run_state(scpi, running=True)
        scpi.raise_queued_errors("starting")
        scpi.expect([*self._outputs(on=True), *self._while_running()])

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

    def _was_power_cycled(self, scpi: Scpi) -> bool:
        return bool(scpi.query_int("*ESR?") & _POWER_ON)
