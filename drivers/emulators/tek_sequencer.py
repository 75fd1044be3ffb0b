"""The sequence table of a Tektronix AWG5000, and the path that a trigger takes through it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from drivers.emulators.status import Code, ScpiError
from drivers.emulators.tek_waveforms import Waveform
from drivers.profile import AwgProfile

_Scalar = TypeVar("_Scalar", bound=np.generic)


@dataclass
class Element:
    waveforms: dict[int, Waveform] = field(default_factory=dict)  # by channel
    loops: int = 1
    endless: bool = False
    waits: bool = False
    goes_to: bool = False
    target: int = 1


def fits_hardware(elements: Sequence[Element], profile: AwgProfile) -> bool:
    """If not, the instrument changes to its software sequencer and reports nothing."""
    lengths = (len(waveform) for element in elements for waveform in element.waveforms.values())
    return all(length >= profile.min_length and length % profile.granularity == 0 for length in lengths)


def memory_needed(elements: Sequence[Element], profile: AwgProfile) -> int:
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


def check_playable(elements: Sequence[Element], profile: AwgProfile) -> None:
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


def one_shot(elements: Sequence[Element], profile: AwgProfile) -> list[Element]:
    """The elements played from the first until the next wait for a trigger, or until the end."""
    check_playable(elements, profile)
    # The software sequencer obeys a wait on the first element only, and a go-to on the last only.
    hardware = fits_hardware(elements, profile)
    played: list[Element] = []
    index = 1
    while index <= len(elements):
        element = elements[index - 1]
        if played and element.waits and (hardware or index == 1):
            break
        if element.endless or len(played) == len(elements):
            raise ScpiError(Code.SETTINGS_CONFLICT, "the sequence never ends or waits for a trigger")
        played.append(element)
        index = element.target if element.goes_to and (hardware or index == len(elements)) else index + 1
    return played


def unroll(shot: list[Element], channel: int, decode: Callable[[Waveform], NDArray[_Scalar]]) -> NDArray[_Scalar]:
    return np.concatenate([np.tile(decode(element.waveforms[channel]), element.loops) for element in shot])
