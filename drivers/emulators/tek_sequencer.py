"""The sequence table of a Tektronix AWG, and the path that triggers take through it."""

import re
from collections.abc import Sequence, Sized
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from drivers.contract import AwgProfile
from drivers.emulators.cycle import Cycle
from drivers.emulators.scpi.status import Code, ScpiError

_Wave = TypeVar("_Wave", bound=Sized)


@dataclass
class Element(Generic[_Wave]):
    """One line of the sequence table."""

    waveforms: dict[int, _Wave] = field(default_factory=dict)  # by channel
    loops: int = 1
    endless: bool = False
    waits: bool = False
    goes_to: bool = False
    target: int = 1  # 0 ends the sequence


def as_named(profile: AwgProfile) -> AwgProfile:
    """The profile of one model of the family: the one with its count of channels, or else the first."""
    counts = {name: re.findall("[0-9]", name)[-1:] for name in profile.identity_models}
    name = next((name for name in counts if counts[name] == [str(profile.channels)]), profile.identity_models[0])
    channels = int(counts[name][0]) if counts[name] in (["2"], ["4"], ["8"]) else profile.channels
    return profile.model_copy(update={"identity_models": (name,), "channels": channels})


def fits_hardware(elements: Sequence[Element[_Wave]], profile: AwgProfile) -> bool:
    """Whether the hardware sequencer can play these. If not, the instrument silently uses its software one."""
    lengths = (len(waveform) for element in elements for waveform in element.waveforms.values())
    return all(length >= profile.min_length and length % profile.granularity == 0 for length in lengths)


def memory_needed(elements: Sequence[Element[_Wave]], profile: AwgProfile) -> int:
    """Samples on the fullest channel. The software sequencer unrolls its loops into memory."""
    hardware = fits_hardware(elements, profile)
    totals = []
    for channel in range(1, profile.channels + 1):
        plays = [(e.waveforms[channel], e.loops) for e in elements if channel in e.waveforms]
        if hardware:
            totals.append(sum(map(len, {waveform for waveform, _ in plays})))
        else:
            totals.append(sum(len(waveform) * loops for waveform, loops in plays))
    return max(totals)


def check_playable(elements: Sequence[Element[_Wave]], profile: AwgProfile) -> None:
    """Raise ScpiError if the instrument would refuse to run these elements."""
    if not elements or not elements[0].waveforms:
        raise ScpiError(Code.SETTINGS_CONFLICT, "nothing is loaded")
    for index, element in enumerate(elements, 1):
        if element.waveforms.keys() != elements[0].waveforms.keys():
            raise ScpiError(Code.SETTINGS_CONFLICT, f"elements 1 and {index} use different channels")
        if len({len(waveform) for waveform in element.waveforms.values()}) > 1:
            raise ScpiError(Code.SETTINGS_CONFLICT, f"the waveforms of element {index} differ in length")
        if element.goes_to and element.target > len(elements):
            raise ScpiError(Code.SETTINGS_CONFLICT, f"element {index} goes to one that does not exist")
    if (needed := memory_needed(elements, profile)) > profile.memory_samples:
        raise ScpiError(Code.OUT_OF_MEMORY, f"{needed} samples on a channel of {profile.memory_samples}")


def cycle(elements: Sequence[Element[_Wave]], profile: AwgProfile) -> list[list[Element[_Wave]]]:
    """The shots played from the first element until the end, or until a wait is reached a second time."""
    check_playable(elements, profile)
    # The software sequencer obeys a wait on the first element only, and a go-to on the last only.
    hardware = fits_hardware(elements, profile)
    shots: list[list[Element[_Wave]]] = []
    seen: set[int] = set()
    index = 1
    while 1 <= index <= len(elements):
        element = elements[index - 1]
        waits = element.waits and (hardware or index == 1)
        if index in seen and waits:
            break
        if element.endless or index in seen:
            raise ScpiError(Code.SETTINGS_CONFLICT, "the sequence never ends or waits for a trigger")
        if waits or not shots:
            shots.append([])
        shots[-1].append(element)
        seen.add(index)
        index = element.target if element.goes_to and (hardware or index == len(elements)) else index + 1
    return shots


def on_channel(shots: list[list[Element[_Wave]]], channel: int) -> Cycle[_Wave]:
    """The waveforms and plays of one channel in each shot."""
    if channel not in shots[0][0].waveforms:
        raise ScpiError(Code.SETTINGS_CONFLICT, f"channel {channel} is empty")
    return [[(element.waveforms[channel], element.loops) for element in shot] for shot in shots]
