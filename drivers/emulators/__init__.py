"""SCPI servers that stand in for instruments. They share no wire-format code with the drivers."""

from drivers.emulators.keysight_m8190a import KeysightM8190aEmulator as KeysightM8190aEmulator
from drivers.emulators.server import ScpiEmulator as ScpiEmulator
from drivers.emulators.tek_awg5014 import TekAwg5014Emulator as TekAwg5014Emulator
from drivers.emulators.tek_awg5200 import TekAwg5200Emulator as TekAwg5200Emulator
from drivers.emulators.tek_awg70000 import TekAwg70000Emulator as TekAwg70000Emulator
