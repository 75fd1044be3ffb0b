"""New values for fields of a rig, in the form that `Rig.merged` takes."""

from collections.abc import Mapping
from typing import Any

from pulses.spec.rig import Rig


def changes_for(rig: Rig, values: Mapping[str, float]) -> dict[str, Any]:
    """Nested tables from dotted paths such as `spins.offsets.center_hz`.

    A new detuning moves the resonator and not the carrier. Where the rig works out the line's place from
    `spins.field_mt` and the carrier, `resonator.frequency_hz` therefore changes with it.
    """
    values = dict(values)
    if rig.spins.field_mt and "resonator.detuning_hz" in values:
        values["resonator.frequency_hz"] = rig.resonator.carrier_hz + values["resonator.detuning_hz"]
    changes: dict[str, Any] = {}
    for path, value in values.items():
        *tables, name = path.split(".")
        table = changes
        for part in tables:
            table = table.setdefault(part, {})
        table[name] = value
    return changes
