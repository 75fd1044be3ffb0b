"""`echodrive off`: switch an AWG's outputs off, with or without a service."""

from collections.abc import Callable
from pathlib import Path

from pydantic import ValidationError

from drivers import AwgError
from drivers.exports import EXPORT_MODELS, exporter_of
from pulses import PRESETS, InputError
from service.instrument.marks import Address, marks_in
from service.refusals.invalid_input import invalid
from service.rig.reading import read_rig_file

_USAGE = "give --resource and --model, or --rig"


def addresses_for(rig: str | None, resource: str | None, model: str | None, data_dir: Path) -> list[Address]:
    """The AWG that the options name or, without any, those that a service has marked as on in `data_dir`.

    Of a rig file only the AWG's model, address and profile are read, so a mistake elsewhere in it does no harm.
    """
    if not (rig or resource or model):
        marked = {str(address): address for address in marks_in(data_dir).values() if address}
        if not marked:
            raise InputError("--resource", f"no service on {data_dir} has marked an AWG as on; {_USAGE}")
        return list(marked.values())
    given: dict[str, object] = {}
    if rig:
        try:
            section = {} if rig in PRESETS else read_rig_file(Path(rig)).get("awg", {})
        except InputError as error:
            raise InputError("--rig", f"{error.message}. Give --resource and --model instead") from None
        given = {"resource": "simulated"} | (section if isinstance(section, dict) else {})
    given |= {name: value for name, value in (("resource", resource), ("model", model)) if value}
    if (named := str(given.get("model"))) in EXPORT_MODELS:
        raise InputError("--model", f"nothing was switched off: {exporter_of(named).not_driven}", value=named)
    if given.get("resource") == "simulated":
        raise InputError("--resource", "this AWG is simulated, so there is no instrument to reach; name a real one")
    for name in {"resource", "model"} - set(given):
        raise InputError(f"--{name}", f"it is missing; {_USAGE}")
    try:
        return [Address.model_validate(given)]
    except ValidationError as error:
        raise invalid(error, given, Address, "rig.awg") from None


def run_off(addresses: list[Address], say: Callable[[str], None]) -> bool:
    """Switch each AWG off, and return whether all of them confirmed it."""
    confirmed = True
    for address in addresses:
        try:
            driver = address.driver()
        except ValueError as error:
            raise InputError("--model", str(error), value=address.model) from None
        try:
            driver.stop()
        except AwgError as error:
            say(f"WARNING: the outputs of {address} MAY STILL BE ON. Switch them off at the instrument. Cause: {error}")
            confirmed = False
        else:
            say(f"The outputs of {address} are off, and it is stopped.")
        finally:
            driver.close(stop=False)
    return confirmed
