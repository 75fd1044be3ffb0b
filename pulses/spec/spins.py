"""The sample: how many spins there are, and how their offsets and couplings are spread."""

from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from pulses.spec.base import Column, Positive, Spec, between, check_table

Offset = Annotated[float, between(-1e11, 1e11)]
Lifetime = Annotated[float, between(1e-12, 1e12)]


class LineShape(Spec):
    """A distribution of offsets (spin minus carrier) with a standard shape."""

    shape: Literal["uniform", "gaussian", "lorentzian"]
    width_hz: Annotated[float, between(1e-2, 1e11)]
    """Full width of a uniform line; FWHM of a Gaussian or Lorentzian one."""
    center_hz: Offset = 0.0


class LineTable(Spec):
    """A measured line: a density that is linear between the rows and zero outside them."""

    shape: Literal["table"] = "table"
    offsets_hz: Column
    weights: Column
    """Spins per unit of frequency at each offset, on any scale."""
    center_hz: Offset = 0.0
    """Added to every offset."""

    @model_validator(mode="after")
    def _check(self) -> Self:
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


class Spins(Spec):
    """The spin ensemble."""

    count: Positive
    offsets: Annotated[LineShape | LineTable, Field(discriminator="shape")]
    coupling_hz: Annotated[float, between(1e-9, 1e9)]
    """The nominal coupling g0/2π, for which pulses are calibrated."""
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

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name, t2_s in (("t2_s", self.t2_s), ("t2_train_s", self.t2_train_s)):
            if self.t1_s and t2_s and t2_s > 2 * self.t1_s:
                raise ValueError(f"{name} = {t2_s:g} s cannot exceed twice t1_s = {self.t1_s:g} s; check both")
        return self
