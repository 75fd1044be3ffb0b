"""An emulated Tektronix AWG70002."""

from typing import ClassVar

from drivers.emulators.tek_float import TekFloatEmulator


class TekAwg70000Emulator(TekFloatEmulator):
    """An emulated AWG70002: 10 bits, less one for each of up to two markers."""

    full_bits = 10
    marker_masks = (0x40, 0x80)
    paths: ClassVar = {"DIRect": False, "DCAmplified": True, "AC": False}
