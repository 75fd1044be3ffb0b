"""An emulated Tektronix AWG5202, AWG5204 or AWG5208, by its profile's count of channels."""

from typing import ClassVar

from drivers.emulators.tek_float import TekFloatEmulator


class TekAwg5200Emulator(TekFloatEmulator):
    """An emulated AWG5200: 16 bits, less one for each of up to four markers."""

    full_bits = 16
    marker_masks = (0x80, 0x40, 0x20, 0x10)
    paths: ClassVar = {"DCHB": True, "DCHV": True, "ACDirect": False, "ACAMplified": False}

    def _options(self) -> list[str]:
        return ["50" if self._profile.max_rate_hz > 2.5e9 else "25", *super()._options()]
