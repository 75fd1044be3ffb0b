"""`echodrive check`: a rig and its connection. It only asks the instrument, and changes nothing on it."""

from collections.abc import Callable

from drivers import AwgError, AwgProfile
from pulses import InputError, Rig, ShapedPulse
from pulses.compiler import shortest_duration
from pulses.errors import si
from service.rig.awg import IDEAL, awg_grid, awg_of, profile_of


def run_check(rig: Rig, say: Callable[[str], None]) -> bool:
    """Pass a report on the rig and its AWG to `say`, line by line, and return whether it found no problem."""
    grid, awg = awg_grid(rig), rig.awg
    say(f"The rig is valid: kappa {rig.resonator.kappa:.4g} 1/s, drive {rig.drive_per_volt:.4g} 1/s per volt.")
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
    if not awg.trigger:
        say("Note: awg.trigger is not set, so the instrument's own trigger decides how often a shot plays.")
    driver = awg_of(rig)
    try:
        say(f"{awg.resource} is {driver.identity()}.")
        state, outputs = "running" if driver.running() else "stopped", "ON" if driver.outputs_on() else "off"
        say(f"It is {state}, with its outputs {outputs}.")
        period_s = driver.trigger_period_s()
        say(f"Its own timer triggers a shot every {si(period_s, 's')}." if period_s else "Its trigger is external.")
        problems = _disagreements(profile_of(rig), driver.limits())
    except AwgError as error:
        problems = [str(error)]
    finally:
        driver.close(stop=False)
    for problem in problems:
        say(f"Problem: {problem}")
    if not problems:
        say("All is well. No output was switched on.")
    return not problems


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
