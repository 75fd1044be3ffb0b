"""The grid of the rig's AWG, from what its driver or its exporter knows."""

import math
from dataclasses import asdict

from drivers import AWG_MODELS, Awg, AwgProfile, AwgSettings, awg_profile, check_settings, open_awg
from drivers.exports import EXPORT_MODELS, Exporter, exporter_of
from pulses import AwgGrid, InputError, Rig
from pulses.errors import si
from pulses.studies import Suggestion, suggest

IDEAL = "ideal"
"""The model of an AWG with no limits and no rounding, which serves for predictions only."""
WIRING = ("trigger", "protect_lead_s", "protect_lag_s", *AwgSettings.model_fields)
"""Fields of the AWG that only the server's rig file can set."""
_ROUNDING = 1e-9
"""A voltage within this share of a step of the DACs' range counts as that step, and does not take the next one."""


def profile_of(rig: Rig) -> AwgProfile:
    """The facts about the rig's AWG: those of its model, with `awg.profile` over them."""
    if rig.awg.model not in AWG_MODELS:
        models = [*AWG_MODELS, *EXPORT_MODELS, IDEAL]
        message = f"{rig.awg.model[:80]!r} is not one of {', '.join(models)}"
        raise InputError("rig.awg.model", message, value=rig.awg.model, limit=models)
    try:
        return awg_profile(rig.awg.model, rig.awg.profile)
    except ValueError as error:
        raise InputError("rig.awg.profile", str(error)) from None


def exporter_for(rig: Rig) -> Exporter | None:
    """The writer of the rig's files, with `awg.profile` over its facts. None unless the model is for export only."""
    try:
        return exporter_of(rig.awg.model, rig.awg.profile) if rig.awg.model in EXPORT_MODELS else None
    except ValueError as error:
        raise InputError("rig.awg.profile", str(error)) from None


def awg_of(rig: Rig) -> Awg:
    """The driver of the rig's AWG. It connects at first use."""
    awg = rig.awg
    return open_awg(awg.model, awg.resource, profile=profile_of(rig), trigger=awg.trigger, settings=settings_of(rig))


def settings_of(rig: Rig) -> AwgSettings:
    """The channels and levels that the rig chooses."""
    return AwgSettings(**rig.awg.model_dump(include=set(AwgSettings.model_fields)))


def awg_grid(rig: Rig) -> AwgGrid:
    """The clock, DAC and sequencer of the rig's AWG. The DACs' range is the smallest that holds `max_volts`."""
    awg = rig.awg
    if awg.model == IDEAL:
        if awg.profile:
            raise InputError("rig.awg.profile", "the ideal AWG has no facts to override; remove them")
        return AwgGrid(sample_rate_hz=awg.sample_rate_hz)
    if exporter := exporter_for(rig):
        return _export_grid(rig, exporter)
    profile = profile_of(rig)
    try:
        check_settings(awg.model, profile, settings_of(rig))
    except ValueError as error:
        raise _wrong_setting(error) from None
    if not profile.min_rate_hz <= awg.sample_rate_hz <= profile.max_rate_hz:
        raise InputError(
            "rig.awg.sample_rate_hz",
            f"the {awg.model} runs from {si(profile.min_rate_hz, 'Hz')} to {si(profile.max_rate_hz, 'Hz')}, not at "
            f"{si(awg.sample_rate_hz, 'Hz')}; for a study at any rate, use the model {IDEAL}",
            value=awg.sample_rate_hz,
            limit=[profile.min_rate_hz, profile.max_rate_hz],
        )
    _check_volts(rig, profile.max_range_volts)
    steps = math.ceil(max(awg.max_volts, profile.min_range_volts) / profile.range_step_volts - _ROUNDING)
    return AwgGrid(
        sample_rate_hz=awg.sample_rate_hz,
        max_code=profile.max_code,
        range_volts=round(steps * profile.range_step_volts, 12),
        granularity=profile.granularity,
        min_length=profile.min_length,
        memory_samples=profile.memory_samples,
        max_segments=profile.max_segments,
        max_steps=profile.max_steps,
        max_loops=profile.max_loops,
        protect_step=profile.granularity if profile.spare_marker == "granule" else 1,
        min_period_s=profile.min_timer_s if awg.trigger == "internal" else None,
        max_period_s=profile.max_timer_s if awg.trigger == "internal" else None,
    )


def suggestion_for(rig: Rig) -> Suggestion:
    """A first echo that the rig's AWG can play, on its own timer if it uses that."""
    grid = awg_grid(rig)
    return suggest(rig, grid, 1 / grid.max_period_s) if grid.max_period_s else suggest(rig, grid)


def _export_grid(rig: Rig, exporter: Exporter) -> AwgGrid:
    try:
        exporter.check_settings(settings_of(rig), rig.awg.sample_rate_hz)
    except ValueError as error:
        raise _wrong_setting(error) from None
    _check_volts(rig, exporter.full_scales_volts[-1])
    return AwgGrid(sample_rate_hz=rig.awg.sample_rate_hz, **asdict(exporter.grid(rig.awg.max_volts)))


def _wrong_setting(error: ValueError) -> InputError:
    """The message of such an error begins with the setting's name."""
    return InputError(f"rig.awg.{str(error).split()[0]}", str(error))


def _check_volts(rig: Rig, most_volts: float) -> None:
    if (volts := rig.awg.max_volts) > most_volts:
        message = f"the {rig.awg.model} reaches {most_volts:g} V, not {volts:g} V"
        advice = f"for a study at any level, use the model {IDEAL}"
        raise InputError("rig.awg.max_volts", f"{message}; {advice}", value=volts, limit=most_volts)
