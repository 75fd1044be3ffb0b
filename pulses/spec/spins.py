"""The sample: how many spins there are, and how their offsets and couplings are spread."""

import math
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from pulses import model
from pulses.spec.base import Column, Positive, Spec, between, check_table

Offset = Annotated[float, between(-1e11, 1e11)]
Lifetime = Annotated[float, between(1e-12, 1e12)]
_MOST_COPIES = 32
"""Each copy adds a whole line's points to the solver's table of the spectrum."""
_LARGEST_SHIFT_MT = 1000
"""Beyond any hyperfine splitting."""


def _unknown() -> float:
    """The value of a field that was given in the lab's units, until a rig fills it in."""
    return math.nan


class LineCopy(Spec):
    """One copy of the line, such as a hyperfine component. Its place counts from the line's centre."""

    center_hz: Offset | None = None
    center_mt: Annotated[float, between(-_LARGEST_SHIFT_MT, _LARGEST_SHIFT_MT)] | None = None
    """The same as a local field, which adds to the applied one. A positive value raises the spins' frequency."""
    weight: Positive = 1.0
    """The share of the spins in this copy, on any scale."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._exactly_one("center_hz", "center_mt")
        return self


Copies = Annotated[tuple[LineCopy, ...], Field(min_length=1, max_length=_MOST_COPIES)]


class LineShape(Spec):
    """A distribution of offsets (spin minus carrier) with a standard shape."""

    shape: Literal["uniform", "gaussian", "lorentzian"]
    width_hz: Annotated[float, between(1e-2, 1e11)] = Field(default_factory=_unknown)
    """Full width of a uniform line; FWHM of a Gaussian or Lorentzian one."""
    width_mt: Positive | None = None
    """The same width as a magnetic field, in place of `width_hz`. It is not the peak-to-peak width of a CW line."""
    center_hz: Offset = 0.0
    """The line's centre minus the carrier."""
    lines: Copies | None = None
    """Copies of the line that share the spins between them. Left out, there is one."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._at_least_one("width_hz", "width_mt")
        return self


class LineTable(Spec):
    """A measured line: a density that is linear between the rows and zero outside them."""

    shape: Literal["table"] = "table"
    offsets_hz: Column
    weights: Column
    """Spins per unit of frequency at each offset, on any scale."""
    center_hz: Offset = 0.0
    """Added to every offset."""
    lines: Copies | None = None
    """Copies of the line that share the spins between them. Left out, there is one."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.model_fields_set.add("shape")  # without it, the rig as stated could not be read back
        check_table(self.offsets_hz, self.weights, "offsets_hz")
        if len(self.offsets_hz) < 2 or any(b - a < 1e-3 for a, b in pairwise(self.offsets_hz)):
            raise ValueError("offsets_hz needs at least two rows, each at least 0.001 Hz above the one before")
        if max(map(abs, self.offsets_hz)) > 1e11:
            raise ValueError("offsets_hz must lie within ±1e11 Hz of the carrier")
        return self


class CouplingTable(Spec):
    """Groups of spins with distinct couplings."""

    couplings_hz: Column
    weights: Column
    """The number of spins at each coupling, on any scale."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_table(self.couplings_hz, self.weights, "couplings_hz")
        if min(self.couplings_hz) <= 0 or max(self.couplings_hz) > 1e9:
            raise ValueError("couplings_hz must be above 0 and at most 1e9 Hz")
        return self


def _spread_kind(value: Any) -> str:
    return "table" if isinstance(value, dict | CouplingTable) else "fraction"


class MeasuredNutation(Spec):
    """A π pulse as measured with the carrier on the resonator. It should be long against the ring-down."""

    pi_s: Lifetime
    """The length of a square π pulse."""
    power_w: Annotated[float, between(1e-30, 1e7)]
    """The power at the resonator's port during that pulse."""


class Spins(Spec):
    """The spin ensemble. A `Rig` fills in the values that follow from fields in the lab's units."""

    count: Positive = Field(default_factory=_unknown)
    """The number of spins in the resonator."""
    concentration_molar: Annotated[float, Field(strict=True, gt=0, le=1000)] | None = None
    """In mol/l. With `volume_ul`, it takes the place of `count`."""
    volume_ul: Positive | None = None
    """The part of the sample that lies in the resonator's field, in microlitres."""
    field_mt: Positive | None = None
    """The static magnetic field. With `g_factor`, it takes the place of `offsets.center_hz`."""
    g_factor: Annotated[float, between(1e-4, 100)] = model.FREE_ELECTRON_G
    """It converts every value in millitesla. The default is the free electron's."""
    offsets: Annotated[LineShape | LineTable, Field(discriminator="shape")]
    coupling_hz: Annotated[float, between(1e-9, 1e9)] = Field(default_factory=_unknown)
    """The nominal coupling g0/2π, for which pulses are calibrated."""
    nutation: MeasuredNutation | None = None
    """A measured π pulse, in place of `coupling_hz`."""
    conversion_mt_per_root_w: Positive | None = None
    """B1 in the rotating frame for 1 W at the resonator's port, in place of `coupling_hz`."""
    coupling_spread: Annotated[
        Annotated[float, between(0, 1), Tag("fraction")] | Annotated[CouplingTable, Tag("table")],
        Discriminator(_spread_kind),
    ] = 0.0
    """A number s makes g uniform in g0 (1 ± s). A table lists the couplings themselves."""
    t1_s: Lifetime | None = None
    """Lattice relaxation, without the Purcell effect, which is computed."""
    t2_s: Lifetime | None = None
    """The decay time of a Hahn echo."""
    t2_train_s: Lifetime | None = None
    """T2 under a CPMG train, where it is longer than a Hahn echo's. Left out, it is `t2_s`."""
    polarization: Annotated[float, between(0, 1)] = 1.0
    """The polarisation in thermal equilibrium."""
    temperature_k: Annotated[float, between(1e-6, 1e4)] | None = None
    """Of the sample and the resonator, in place of `polarization`. It also adds the effects of thermal photons."""

    @property
    def copies(self) -> list[tuple[float, float]]:
        """Each copy of the line as its distance in Hz from `offsets.center_hz`, and its weight."""
        scale = model.hz_per_mt(self.g_factor)
        lines = self.offsets.lines or (LineCopy(center_hz=0.0),)
        return [(line.center_hz or scale * (line.center_mt or 0.0), line.weight) for line in lines]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.concentration_molar is None) != (self.volume_ul is None):
            raise ValueError("concentration_molar and volume_ul go together; give both, or give count alone")
        self._at_least_one("count", "concentration_molar")
        self._at_least_one("coupling_hz", "nutation", "conversion_mt_per_root_w")
        self._at_most_one("nutation", "conversion_mt_per_root_w")
        for name, t2_s in (("t2_s", self.t2_s), ("t2_train_s", self.t2_train_s)):
            if self.t1_s and t2_s and t2_s > 2 * self.t1_s:
                raise ValueError(f"{name} = {t2_s:g} s cannot exceed twice t1_s = {self.t1_s:g} s; check both")
        return self
