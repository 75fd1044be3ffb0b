"""Designs: run, keep, name, and use as pulses."""

import json
from typing import Annotated, Any

from pydantic import ConfigDict, Field

from pulses import Design, DrivePulse, EchoGoal, FourierPulse, InputError, Rig, RotationGoal, design_pulses
from pulses.design import Watch, pursuits_of
from pulses.spec import AnyPulse, AnySequence, DesignName, StoredPulse, map_pulses
from service.bodies import VERSION, WhatIf
from service.refusals import Conflict, NotFound
from service.rig.awg import awg_grid
from service.rig.sources import changed_rig, differences
from service.store import Database, new_id, now, with_initial_state

Name = Annotated[str, Field(pattern=r"^\w([\w .+()=,-]{0,98}[\w.+()=,-])?$")]
# Fields of a rig that do not change what a pulse does.
_NO_BEARING = ("receiver", "awg.resource", "awg.trigger", "awg.profile")


class _Filing(WhatIf):
    name: Name | None = None
    """Another way to refer to the design. No two have the same."""
    start_from: DesignName | None = None
    """The id or name of an earlier design to improve on."""


class EchoDesignRequest(EchoGoal, _Filing):
    """Design a pair of pulses."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"goal": "echo", "max_duration_s": 10e-6, "seed": 0}]})


class RotationDesignRequest(RotationGoal, _Filing):
    """Design one universal rotation."""

    model_config = ConfigDict(
        json_schema_extra={
            "examples": [{"goal": "rotation", "angle_deg": 180, "offset_range_hz": 0, "max_duration_s": 16e-6}]
        }
    )


DesignRequest = EchoDesignRequest | RotationDesignRequest


class StoredDesign(Design):
    """A design with the request and the rig that it was made for."""

    id: str
    name: str | None
    created: str
    echodrive_version: str
    request: Annotated[DesignRequest, Field(discriminator="goal")]
    rig: Rig


class Designs:
    """The designs in a store, for the server's rig. A `key` is a design's id or its name."""

    def __init__(self, rig: Rig, database: Database) -> None:
        self._rig, self._database = rig, database

    def check(self, request: DesignRequest) -> None:
        """Raise whatever can be found without a search."""
        rig = changed_rig(self._rig, request.rig)
        earlier = self._named_in("start_from", request.start_from) if request.start_from else None
        pursuit = pursuits_of(rig, request, awg_grid(rig), earlier)[0]
        if earlier:
            pursuit.start_from(earlier)
        if request.name:
            self._check_free(request.name)

    def create(self, request: DesignRequest, watch: Watch) -> StoredDesign:
        """Search for a design and keep it. One that falls short of its goal raises `DesignFailed`, and is not kept."""
        rig = changed_rig(self._rig, request.rig)
        earlier = self._named_in("start_from", request.start_from) if request.start_from else None
        found, key = design_pulses(rig, request, awg_grid(rig), start_from=earlier, watch=watch), new_id()

        def marked(pulse: AnyPulse, _: str = "") -> AnyPulse:
            return pulse.model_copy(update={"design": key}) if isinstance(pulse, DrivePulse | FourierPulse) else pulse

        fields = dict(found) | {
            "sequence": found.sequence and map_pulses(found.sequence, marked),
            "pulse": found.pulse and marked(found.pulse),
        }
        stored = StoredDesign(
            **fields, id=key, name=None, created=now(), echodrive_version=VERSION, request=request, rig=rig
        )
        self._save(stored)
        try:
            return self.rename(key, request.name) if request.name else stored
        except Conflict as taken:  # while this one ran
            return stored.model_copy(update={"warnings": (*stored.warnings, f"It is stored without a name: {taken}.")})

    def get(self, key: str) -> StoredDesign:
        """The design with this id or name, or `NotFound`."""
        body = self._database.get("designs", self._id_of(key) or key, "body")
        return StoredDesign.model_validate_json(with_initial_state(body))

    def rename(self, key: str, name: str | None) -> StoredDesign:
        """Give a design another name, or none. A name that is taken raises `Conflict`."""
        stored = self.get(key)
        if name is not None and name != stored.name:
            self._check_free(name)
        return self._save(stored.model_copy(update={"name": name}))

    def resolved(self, sequence: AnySequence, rig: Rig) -> tuple[AnySequence, list[str]]:
        """The sequence with stored designs in place of references to them, and warnings about their rigs."""
        warnings: list[str] = []

        def looked_up(pulse: AnyPulse, field: str) -> AnyPulse:
            pulse, more = self.resolved_pulse(pulse, rig, field)
            warnings.extend(more)
            return pulse

        return map_pulses(sequence, looked_up), list(dict.fromkeys(warnings))

    def resolved_pulse(self, pulse: AnyPulse, rig: Rig, field: str = "pulse") -> tuple[AnyPulse, list[str]]:
        """As `resolved`, for the one pulse that stands at `field` of a request."""
        if isinstance(pulse, StoredPulse):
            stored = self._named_in(f"{field}.design", pulse.design)
            own = stored.pulse or getattr(stored.sequence, pulse.role or field.removeprefix("sequence."), None)
            if own is None:
                raise InputError(f"{field}.role", "this design is a pair of pulses; say which: excite or refocus")
            # Ordinary pulses that stand for a design have a phase and an offset of their own.
            turned = {"phase_deg": (own.phase_deg or 0) + pulse.phase_deg, "offset_hz": own.offset_hz + pulse.offset_hz}
            return own.model_copy(update=turned), _foreign(stored, rig)
        if isinstance(pulse, DrivePulse | FourierPulse) and pulse.design:
            try:
                return pulse, _foreign(self.get(pulse.design), rig)
            except NotFound:
                return pulse, [f"The design {pulse.design} is not in this store, so it may be for another rig."]
        return pulse, []

    def _named_in(self, field: str, key: str) -> StoredDesign:
        try:
            return self.get(key)
        except NotFound:
            raise InputError(
                field, f"no design has the id or name {key!r}; GET /v1/designs lists them", value=key
            ) from None

    def _id_of(self, name: str) -> str | None:
        with self._database.transaction() as connection:
            row = connection.execute("SELECT id FROM designs WHERE ? IN (id, name) ORDER BY id = ? DESC", (name, name))
            return next((str(key) for (key,) in row), None)

    def _check_free(self, name: str) -> None:
        if self._id_of(name):
            raise Conflict(f"the name {name!r} is taken; choose another, or rename the design that has it")

    def _save(self, stored: StoredDesign) -> StoredDesign:
        summary: dict[str, Any] = {
            "name": stored.name,
            "goal": stored.request.goal,
            "objective": getattr(stored.request, "objective", None),
            "snr": stored.figures.snr,
            "fidelity": stored.figures.fidelity,
            "stopped": stored.stopped,
        }
        columns = {"name": stored.name, "summary": json.dumps(summary), "body": stored.model_dump_json()}
        self._database.put("designs", id=stored.id, created=stored.created, **columns)
        return stored


def _foreign(stored: StoredDesign, rig: Rig) -> list[str]:
    changed = [name for name in differences(stored.rig, rig) if not name.startswith(_NO_BEARING)]
    if not changed:
        return []
    return [f"The design {stored.name or stored.id} was made for another rig, which differs in {', '.join(changed)}."]
