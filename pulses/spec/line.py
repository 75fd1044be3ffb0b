"""The signal chain from the AWG to the resonator: mixer, amplifier and line, in that order."""

import math
from itertools import pairwise
from typing import Annotated, Self

from pydantic import Field, model_validator

from pulses.spec.base import Column, Flag, Spec, between

_MOST_GAIN_DB = 40


class _Stage(Spec):
    compensate: Flag = True
    """Undo it in the waveform. The prediction simulates it either way."""


class Mixer(_Stage):
    """The IQ mixer gives (I − offset_i) + i · gain_ratio · exp(i · skew) · (Q − offset_q)."""

    offset_i_volts: Annotated[float, between(-10, 10)] = 0.0
    """The I at which the carrier is nulled."""
    offset_q_volts: Annotated[float, between(-10, 10)] = 0.0
    gain_ratio: Annotated[float, between(0.25, 4)] = 1.0
    """Q's gain over I's."""
    skew_deg: Annotated[float, between(-45, 45)] = 0.0
    """How much more than 90° Q is ahead of I."""


class _Measured(_Stage):
    gain_db: Column
    phase_deg: Column | None = None

    def _check_against(self, name: str, axis: tuple[float, ...]) -> None:
        for other, column in (("gain_db", self.gain_db), ("phase_deg", self.phase_deg or axis)):
            if len(column) != len(axis):
                raise ValueError(f"{name} has {len(axis)} rows but {other} has {len(column)}")
        if len(axis) < 2 or any(b - a <= 1e-9 * max(1e-3, abs(b)) for a, b in pairwise(axis)):
            raise ValueError(f"{name} needs at least two rows, in rising order")
        if max(self.gain_db) - min(self.gain_db) > _MOST_GAIN_DB:
            raise ValueError(f"gain_db spans over {_MOST_GAIN_DB} dB, which is too much to undo; keep the useful rows")


class Amplifier(_Measured):
    """Gain and phase against level, counted from the first row, which must be in the linear range."""

    input_volts: Column
    """√(I² + Q²) at the AWG, for a perfect mixer. It must reach `max_volts`."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_against("input_volts", self.input_volts)
        if self.input_volts[0] < 0:
            raise ValueError("input_volts must not be negative")
        return self


class Response(_Measured):
    """Transmission against frequency, counted from its value at the carrier and without its mean delay."""

    offsets_hz: Column
    """From the carrier, on both sides of it."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_against("offsets_hz", self.offsets_hz)
        if not self.offsets_hz[0] < 0 < self.offsets_hz[-1]:
            raise ValueError("offsets_hz must lie on both sides of 0: they count from the carrier")
        return self


class Line(Spec):
    """Its scale, for a weak signal at the carrier, is `drive_per_volt` or a measured power."""

    drive_per_volt: Annotated[float, between(1e-3, 1e24)] | None = None
    """Drive ω in 1/s for each volt of sqrt(I² + Q²)."""
    power_dbm: Annotated[float, between(-250, 100)] | None = None
    """Power measured with the AWG at `power_at_volts`, in the amplifier's linear range."""
    power_w: Annotated[float, between(1e-28, 1e7)] | None = None
    """The same power in watts, in place of `power_dbm`."""
    power_at_volts: Annotated[float, between(1e-6, 1e3)] | None = None
    """The AWG's sqrt(I² + Q²) at which the power was measured."""
    attenuation_db: Annotated[float, between(-100, 250)] | None = None
    """Loss between the place where the power was measured and the resonator's port."""
    if_hz: Annotated[float, between(-1e11, 1e11)] = 0.0
    """Carrier minus the mixer's local oscillator."""
    mixer: Mixer | None = None
    amplifier: Amplifier | None = None
    response: Response | None = None
    max_duty_cycle: Annotated[float, Field(strict=True, gt=0, le=1)] | None = None
    """Limit on the share of the time for which the gate is open."""
    max_pulse_s: Annotated[float, between(1e-12, 1e3)] | None = None
    """Limit on how long the gate is open at a stretch."""
    min_off_s: Annotated[float, between(0, 1e3)] | None = None
    """The shortest gap in the gate that ends a pulse for `max_pulse_s`. Left out, a pulse ends once the gate has
    been closed for as long as it was open."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._exactly_one("drive_per_volt", "power_dbm", "power_w")
        if self.drive_per_volt is None and self.power_at_volts is None:
            name = "power_w" if self.power_w else "power_dbm"
            raise ValueError(f"{name} needs power_at_volts, the AWG level at which it was measured")
        if self.drive_per_volt and (self.power_at_volts, self.attenuation_db) != (None, None):
            raise ValueError("power_at_volts and attenuation_db go with power_dbm or power_w, not with drive_per_volt")
        return self

    @property
    def port_power_w(self) -> float:
        """The power at the resonator's port with the AWG at `power_at_volts`, or 0 if the line gives no power."""
        loss_db = self.attenuation_db or 0.0
        if self.power_dbm is not None:
            return 1e-3 * math.pow(10, (self.power_dbm - loss_db) / 10)
        return (self.power_w or 0.0) * math.pow(10, -loss_db / 10)

    def gap_after(self, pulse_s: float) -> float:
        """The time in seconds for which the gate must close to end a pulse of that length, for `max_pulse_s`.

        Without `min_off_s` nothing is known of the amplifier's recovery, so it rests for as long as it has worked.
        """
        return pulse_s if self.min_off_s is None else self.min_off_s
