"""New values for fields of a rig: in the form that `Rig.merged` takes, or as a trial in a search."""

from collections.abc import Mapping
from typing import Any

from pulses import model
from pulses.spec.rig import Resonator, Rig
from pulses.spec.spins import CouplingTable


def changes_for(rig: Rig, values: Mapping[str, Any]) -> dict[str, Any]:
    """Nested tables from dotted paths such as `spins.offsets.center_hz`.

    A value that the rig works out from the lab's units is given in those, so that it can go into the rig's file.
    A new detuning moves the resonator and not the source, so `resonator.frequency_hz` changes with it. A new nominal
    coupling scales a table of couplings.
    """
    values = dict(values)
    if "resonator.detuning_hz" in values:
        values["resonator.frequency_hz"] = rig.resonator.carrier_hz + values["resonator.detuning_hz"]
    spins, hz_per_mt = rig.spins, model.hz_per_mt(rig.spins.g_factor)
    if spins.field_mt and "spins.offsets.center_hz" in values:
        values["spins.field_mt"] = (rig.resonator.carrier_hz + values.pop("spins.offsets.center_hz")) / hz_per_mt
    if getattr(spins.offsets, "width_mt", None) and "spins.offsets.width_hz" in values:
        values["spins.offsets.width_mt"] = values.pop("spins.offsets.width_hz") / hz_per_mt
    if spins.concentration_molar and "spins.count" in values:
        values["spins.concentration_molar"] = spins.concentration_molar * values.pop("spins.count") / spins.count
    factor, spread = values.get("spins.coupling_hz", spins.coupling_hz) / spins.coupling_hz, spins.coupling_spread
    if isinstance(spread, CouplingTable) and factor != 1:
        couplings_hz = [factor * one for one in spread.couplings_hz]
        values["spins.coupling_spread"] = {"couplings_hz": couplings_hz, "weights": list(spread.weights)}
    changes: dict[str, Any] = {}
    for path, value in values.items():
        *tables, name = path.split(".")
        table = changes
        for part in tables:
            table = table.setdefault(part, {})
        table[name] = value
    return changes


def retuned(resonator: Resonator, kappa: float, detuning_hz: float) -> Resonator:
    """The resonator with this κ in 1/s and this detuning. It is not validated, so a search may cross its bounds."""
    return resonator.model_copy(update={"kappa_per_s": kappa, "quality_factor": None, "detuning_hz": detuning_hz})
