"""New values for fields of a rig, in the form that `Rig.merged` takes."""

from collections.abc import Mapping
from typing import Any

from pulses import model
from pulses.spec.rig import Rig


def changes_for(rig: Rig, values: Mapping[str, float]) -> dict[str, Any]:
    """Nested tables from dotted paths such as `spins.offsets.center_hz`.

    A value that the rig works out from the lab's units is given in those, so that it can go into the rig's file.
    A new detuning moves the resonator and not the carrier. Where the rig works out the line's place from
    `spins.field_mt` and the carrier, `resonator.frequency_hz` therefore changes with it.
    """
    values = dict(values)
    if rig.spins.field_mt and "resonator.detuning_hz" in values:
        values["resonator.frequency_hz"] = rig.resonator.carrier_hz + values["resonator.detuning_hz"]
    spins, hz_per_mt = rig.spins, model.hz_per_mt(rig.spins.g_factor)
    if spins.field_mt and "spins.offsets.center_hz" in values:
        values["spins.field_mt"] = (rig.resonator.carrier_hz + values.pop("spins.offsets.center_hz")) / hz_per_mt
    if getattr(spins.offsets, "width_mt", None) and "spins.offsets.width_hz" in values:
        values["spins.offsets.width_mt"] = values.pop("spins.offsets.width_hz") / hz_per_mt
    if spins.concentration_molar and "spins.count" in values:
        values["spins.concentration_molar"] = spins.concentration_molar * values.pop("spins.count") / spins.count
    changes: dict[str, Any] = {}
    for path, value in values.items():
        *tables, name = path.split(".")
        table = changes
        for part in tables:
            table = table.setdefault(part, {})
        table[name] = value
    return changes
