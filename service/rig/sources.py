"""Where a rig comes from: a preset, a TOML file, or a request's changes to the server's."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from pulses import PRESETS, InputError, Rig, preset
from pulses.spec import changes_between
from service.refusals.invalid_input import invalid
from service.rig.awg import WIRING, awg_grid
from service.rig.reading import read_rig_file


def load_rig(source: str | Path) -> Rig:
    """The preset of that name, or the rig in that TOML file. Raises `InputError` with the cause."""
    if isinstance(source, str) and source in PRESETS:
        return preset(source)
    data = read_rig_file(Path(source))
    try:
        rig = Rig.model_validate(data)
    except ValidationError as error:
        raise invalid(error, data, Rig, "rig") from None
    check_rig(rig)
    return rig


def check_rig(rig: Rig) -> None:
    """Raise `InputError` unless the rig's AWG can do what the rig says, and its `[simulator]` table is sound."""
    awg_grid(rig)
    true_rig(rig)


def true_rig(rig: Rig) -> Rig:
    """The rig of the simulated spectrometer: this one, with its `[simulator]` table over it."""
    for name in {"awg", "simulator"}.intersection(rig.simulator):
        raise InputError(f"rig.simulator.{name}", "the simulator plays what is in the server's own AWG; remove this")
    return _merged(rig, rig.simulator, "rig.simulator")


def with_true_rig(rig: Rig, server: Rig) -> Rig:
    """`rig` with the `[simulator]` table that gives the server's simulated spectrometer, if the server has one."""
    return rig.model_copy(update={"simulator": changes_from(rig, true_rig(server)) if server.simulator else {}})


def changed_rig(rig: Rig, changes: Mapping[str, Any]) -> Rig:
    """The server's rig with a request's changes over it."""
    awg = changes.get("awg")
    if changes.get("simulator"):
        raise InputError("rig.simulator", "a request cannot set this; it belongs in the server's rig file")
    if isinstance(awg, Mapping):
        wiring = [name for name in WIRING if awg.get(name, getattr(rig.awg, name)) != getattr(rig.awg, name)]
        for name in ["resource"] * ("resource" in awg) + wiring:
            raise InputError(f"rig.awg.{name}", "a request cannot set this; it belongs in the server's rig file")
        if awg.get("model", rig.awg.model) != rig.awg.model:  # the server's overrides and wiring go with its own model
            unwired = rig.awg.model_dump(exclude={"profile", *WIRING})
            rig = rig.model_copy(update={"awg": type(rig.awg).model_validate(unwired)})
    return _merged(rig, changes, "rig")


def changes_from(server: Rig, rig: Rig) -> dict[str, Any]:
    """The changes with which a request gets `rig` on this server, but for the fields that no request can set."""
    own: dict[str, Any] = {"simulator": True, "awg": {"resource", *WIRING}}
    return changes_between(server.model_dump(exclude=own), rig.model_dump(exclude=own))


def _merged(rig: Rig, changes: Mapping[str, Any], field: str) -> Rig:
    plain = rig.model_copy(update={"simulator": {}})
    try:
        return plain.merged(changes) if changes else plain
    except ValidationError as error:
        raise invalid(error, changes, Rig, field) from None


def differences(one: Rig, other: Rig) -> list[str]:
    """The dotted names of the fields in which two rigs differ."""
    return [
        f"{section}.{name}"
        for section, fields in one
        if section != "simulator"
        for name, value in fields
        if value != getattr(getattr(other, section), name)
    ]
