"""The signal chain from the AWG to the resonator, and the limits that protect it."""

from pulses.chain.chain import chain_of as chain_of, drive_of as drive_of, volts_for as volts_for
from pulses.chain.drive import Drive as Drive, Turn as Turn
from pulses.chain.played import played_drive as played_drive
from pulses.chain.protection import check_amplifier_limits as check_amplifier_limits, duty_cycle as duty_cycle
