"""The planner's own notes, and what follows from them."""

import json
import math
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from pulses import model
from pulses.arrays import Complexes, Floats
from pulses.compiler import Shot, compile_scan, compile_shot
from pulses.prediction.derived import cooperativity
from pulses.program import AwgGrid
from pulses.solver import Ensemble
from pulses.spec import AnySequence, Sequence, Spec
from pulses.spec.rig import Rig
from pulses.spec.scan import Scan
from pulses.tuneup.state import Ask
from pulses.tuneup.unknowns import Unknowns, along

_SEQUENCE: TypeAdapter[AnySequence] = TypeAdapter(Sequence)
_OTHER_NOISE = 4.0
"""Standard deviations by which a record's own noise must differ from that of all, to be used in its place."""


class Taken(Spec):
    """A record as means over bins of equal length, with a row for each point, in the frame of its pulses."""

    ask: Ask
    real: list[list[float]]
    imag: list[list[float]]
    starts_s: list[float]
    """Of each row's first bin, on the waveform's clock."""
    bin_s: float
    interval_s: float
    """The digitiser's."""
    averages: int
    noise: float
    """The variance of a quadrature's mean over one second, in one shot, in the record's unit squared."""
    noise_error: float
    """Its relative error."""
    digest: str
    """Tells a record that comes twice."""
    misfit: float = 0.0
    """The share of the signal's amplitude that the best rig does not explain, beyond the noise."""

    @property
    def values(self) -> Complexes:
        """With shape (points, bins)."""
        return np.asarray(np.array(self.real) + 1j * np.array(self.imag), complex)

    @property
    def edges_s(self) -> Floats:
        """Of the bins, with shape (points, bins + 1)."""
        return np.asarray(np.add.outer(self.starts_s, self.bin_s * np.arange(len(self.real[0]) + 1)), float)


class Memory(Spec):
    """What a tune-up was given, and what it has learnt. Rigs and the goal are kept as they were stated."""

    rig: dict[str, Any]
    limits: dict[str, Any]
    grid: AwgGrid
    goal: dict[str, Any] | None
    x: list[float]
    """The best rig so far, as `Unknowns` counts it."""
    covariance: list[list[float]]
    taken: tuple[Taken, ...] = ()
    """The records that the fit uses."""
    has_resonator: bool = False
    has_echo: bool = False
    draft: dict[str, Any] | None = None
    """The result, while it waits for its check."""

    def changed(self, **fields: Any) -> "Memory":
        """A copy with other values, which shares nothing that was worked out from the old ones."""
        return Memory(**{name: getattr(self, name) for name in type(self).model_fields} | fields)

    @property
    def unknowns(self) -> Unknowns:
        """The stated rig with its doubts."""
        return _unknowns(json.dumps(self.rig))

    @property
    def server(self) -> Rig:
        """The rig whose limits every upload must keep."""
        return _unknowns(json.dumps(self.limits)).stated

    @cached_property
    def best(self) -> Rig:
        """The best rig so far, in base units."""
        return self.unknowns.rig_at(np.array(self.x))

    @cached_property
    def cooperativity(self) -> float:
        """Of that rig, with its spins at rest."""
        return cooperativity(Ensemble.at_rest(self.best))

    @property
    def has_ring_down(self) -> bool:
        """Whether one was seen. If not, only echoes show the resonator."""
        return any(taken.ask.name == "resonator" for taken in self.taken)

    @property
    def misfit(self) -> float:
        """The largest of any record."""
        return max((taken.misfit for taken in self.taken), default=0.0)

    @property
    def noise(self) -> float:
        """`Taken.noise` from all the records together. Before any, it is that of the stated rig at a gain of 1."""
        if not self.taken:
            return self._stated_noise
        return float(np.average([t.noise for t in self.taken], weights=[t.noise_error**-2 for t in self.taken]))

    @property
    def noise_error(self) -> float:
        """Its relative error, which is 1 before any record."""
        return float((sum(taken.noise_error**-2 for taken in self.taken) or 1.0) ** -0.5)

    @property
    def stated_x(self) -> Floats:
        """The x of the stated rig, with the gain at which the records have the stated noise."""
        return along(GAIN=math.log(self.noise / self._stated_noise) / 2)

    @property
    def _stated_noise(self) -> float:
        return model.noise_density(self.unknowns.base.receiver.added_noise_photons)

    def noise_of(self, taken: Taken) -> tuple[float, float]:
        """The best value for one record's noise, and its relative error."""
        if abs(math.log(taken.noise / self.noise)) > _OTHER_NOISE * taken.noise_error:
            return taken.noise, taken.noise_error
        return self.noise, self.noise_error

    def doubt(self, direction: Floats) -> float:
        """One standard deviation of `direction @ x`."""
        return math.sqrt(max(direction @ np.array(self.covariance) @ direction, 0.0))

    @property
    def delay_doubt_s(self) -> float:
        """One standard deviation of the receiver's delay."""
        return self.doubt(along(DELAY=1)) / self.unknowns.base.resonator.kappa

    def points(self, request: dict[str, Any]) -> tuple[Shot, ...]:
        """The shot at each point of an experiment, as a service would compile it."""
        return _points(json.dumps(self.rig), json.dumps(request), self.grid)


def as_stated(value: Spec) -> dict[str, Any]:
    """The fields that were given, in the form of JSON."""
    return value.model_dump(mode="json", exclude_unset=True, exclude_none=True)


@lru_cache(maxsize=4)
def _unknowns(rig: str) -> Unknowns:
    return Unknowns(Rig.model_validate_json(rig))


@lru_cache(maxsize=24)
def _points(stated: str, text: str, grid: AwgGrid) -> tuple[Shot, ...]:
    request = json.loads(text)
    rig, sequence = _unknowns(stated).stated.merged(request["rig"]), _SEQUENCE.validate_python(request["sequence"])
    if "scan" in request:
        return compile_scan(rig, sequence, Scan.model_validate(request["scan"]), grid).points
    return (compile_shot(rig, sequence, grid),)
