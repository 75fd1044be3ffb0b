"""`echodrive check`: a rig and its connection. It only asks the instrument, and changes nothing on it."""

from collections.abc import Callable, Iterator

from drivers import AwgError, AwgProfile
from pulses import DerivedRig, InputError, Rig, ShapedPulse, derive
from pulses.compiler import shortest_duration
from pulses.errors import rounded, si
from service.rig.awg import IDEAL, awg_grid, awg_of, exporter_for, profile_of


def run_check(rig: Rig, say: Callable[[str], None]) -> bool:
    """Pass a report on the rig and its AWG to `say`, line by line, and return whether it found no problem."""
    grid, awg = awg_grid(rig), rig.awg
    say(f"The rig is valid: kappa {rig.resonator.kappa:.4g} 1/s, drive {rig.drive_per_volt:.4g} 1/s per volt.")
    derived = derive(rig)
    warnings = list(derived.warnings)
    for line in _what_follows(derived):
        say(line)
    try:
        shortest = shortest_duration(rig, ShapedPulse(angle_deg=180), grid, "rig")
        say(f"The shortest 180 degree bump pulse within {awg.max_volts:g} V is {si(shortest, 's')}.")
    except InputError as error:
        say(f"Problem: {error.message}")
        return False
    if awg.model == IDEAL:
        say("The AWG is ideal, so there is nothing to connect to.")
        return True
    say(f"The DACs' range will be {grid.range_volts:g} V, in steps of {si(grid.volts_per_code, 'V')}.")
    if exporter := exporter_for(rig):
        say(f"Note: {exporter.not_driven}.")
        say("Nothing was contacted" + ("." if awg.resource == "simulated" else ", and awg.resource is not used."))
        return True
    driver = awg_of(rig)
    try:
        say(f"{awg.resource} is {driver.identity()}.")
        state, outputs = "running" if driver.running() else "stopped", "ON" if driver.outputs_on() else "off"
        say(f"It is {state}, with its outputs {outputs}.")
        if outputs == "ON":
            warnings.append("The outputs are ON. If no service is playing them, run: echodrive off --rig FILE")
            say(f"Warning: {warnings[-1]}")
        if not awg.trigger:
            period_s = driver.trigger_period_s()
            now = f"its timer, with a period of {si(period_s, 's')}" if period_s else "an external one"
            say(f"Note: awg.trigger is not set, so the instrument's own trigger starts each shot. It is now {now}.")
        problems = _disagreements(profile_of(rig), driver.limits())
    except AwgError as error:
        problems = [str(error)]
    finally:
        driver.close(stop=False)
    for problem in problems:
        say(f"Problem: {problem}")
    if not problems:
        verdict = "It can be used, but read the warnings above." if warnings else "All is well."
        say(f"{verdict} No output was switched on.")
    return not problems


def _what_follows(found: DerivedRig) -> Iterator[str]:
    """The lines of a table that the rig's owner can hold against the lab book."""
    spins, volts = found.rig.spins, f"{found.rig.awg.max_volts:g} V"
    rows = {
        "Resonator": f"Q {found.quality_factor:.4g}, {_rounded(found.linewidth_hz, 'Hz')} wide",
        "Ring-down of the field": _rounded(found.ring_down_s, "s"),
        f"Power at the resonator at {volts}": f"{_rounded(found.power_w, 'W')}, {found.photons:.3g} photons inside",
        f"B1 at {volts}": _rounded(found.b1_mt / 1000, "T"),
        f"Square pi pulse at {volts}": _rounded(found.pi_pulse_s, "s"),
        "Spins": f"{spins.count:.3g}, with a polarisation of {spins.polarization:.3g}",
        "Line's centre from the carrier": _rounded(spins.offsets.center_hz, "Hz"),
        "Field for the carrier": f"{found.resonant_field_mt:.2f} mT at g = {spins.g_factor:g}",
        "Coupling of one spin": _rounded(spins.coupling_hz, "Hz"),
        "Purcell time": f"{found.purcell_time_s:.3g} s",
        "Cooperativity": f"{found.cooperativity:.2g}",
        "Added noise": f"{found.rig.receiver.added_noise_photons:.3g} photons",
    }
    yield "Check that these figures are what you expect:"
    yield from (f"  {label:34} {figure}" for label, figure in rows.items())
    if found.assumed:
        yield "The file leaves these fields out:"
    yield from (f"  {assumed.field:34} {assumed.meaning}" for assumed in found.assumed)
    yield from (f"Warning: {warning}" for warning in found.warnings)


def _rounded(value: float, unit: str) -> str:
    return si(rounded(value), unit)


def _disagreements(assumed: AwgProfile, told: AwgProfile) -> list[str]:
    """Where the instrument is stricter than the profile from which waveforms are made."""
    found = []
    for name, value in told:
        own = getattr(assumed, name)
        if value == own:
            continue
        if name == "granularity":
            stricter = own % value != 0
        elif isinstance(value, int | float) and not isinstance(value, bool):
            stricter = value > own if name.startswith("min_") else value < own
        else:
            stricter = True
        if stricter:
            found.append(f"the instrument has {name} = {value!r}, not {own!r}; set that under [awg.profile]")
    return found
