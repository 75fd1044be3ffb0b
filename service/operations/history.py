"""What tells stored experiments apart, read from their bodies so that it holds for those of any release."""

import json
from functools import lru_cache
from typing import Any

from pulses import Rig
from service.bodies import Body, parse_in_steps
from service.rig.sources import changes_from
from service.store import Database

_TABLE = "a table"
"""Stands for a list of values, which may be long."""
_PARTS = """json_array(
    json_remove(json_extract(body, '$.sequence'), '$.pulses', '$.windows'), json_extract(body, '$.relaxation'),
    json_array_length(body, '$.timing.pulses'), json_array_length(body, '$.prediction.echoes'),
    json_extract(body, '$.prediction.ideal_snr'),
    json_extract(body, '$.scan.fields'), json_array_length(body, '$.scan.points'))"""
"""SQLite picks these out, so the pulses and echoes of a long shot never become Python objects."""


class Outline(Body):
    """An experiment in brief. The words "a table" stand for any list of values."""

    sequence: dict[str, Any]
    """With every default filled in, and without the pulses and windows of a custom one."""
    relaxation: bool
    pulses: int
    """How many are played in a shot."""
    echoes: int | None
    ideal_snr: float | None
    rig_changes: dict[str, Any]
    """How its rig differs from the one that the server has now."""
    scan_fields: list[str] | None = None
    """What a scan varies. `sequence` and the figures above are then those of its first point."""
    scan_points: int | None = None


def outline(database: Database, key: str, server: Rig) -> Outline:
    """The outline of the experiment with this id, or `NotFound`."""
    parts = parse_in_steps(database.get("experiments", key, _PARTS))
    sequence, relaxation, pulses, echoes, ideal_snr, scan_fields, scan_points = parts
    return Outline(
        sequence={"initial_state": "saturated"} | _without_lists(sequence),  # format 1 has no such field
        relaxation=relaxation,
        pulses=pulses,
        echoes=echoes,
        ideal_snr=ideal_snr,
        rig_changes=_without_lists(rig_changes(database, key, server)),
        scan_fields=scan_fields,
        scan_points=scan_points,
    )


def rig_changes(database: Database, key: str, server: Rig) -> dict[str, Any]:
    """The `rig` of a request that gives this experiment's rig on the server's. An unknown id raises `NotFound`."""
    return changes_from(server, _rig_of(database.get("experiments", key, "json_extract(body, '$.rig')")))


@lru_cache(maxsize=4)
def _rig_of(text: str) -> Rig:
    """Neighbours in the history mostly share their rig."""
    return Rig.model_validate(json.loads(text))


def _without_lists(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _without_lists(part) for name, part in value.items()}
    return _TABLE if isinstance(value, list | tuple) and len(value) > 1 else value
