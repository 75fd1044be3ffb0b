"""The signal chain from the AWG to the resonator, and the limits that protect it."""

from pulses.chain.chain import chain_of, drive_of, volts_for
from pulses.chain.drive import Drive, Turn
from pulses.chain.played import played_drive
from pulses.chain.protection import check_amplifier_limits, duty_cycle
from pulses.chain.receiver import blind_stretches, clear_margins, protect_lag_s

__all__ = [
    "Drive",
    "Turn",
    "blind_stretches",
    "chain_of",
    "check_amplifier_limits",
    "clear_margins",
    "drive_of",
    "duty_cycle",
    "played_drive",
    "protect_lag_s",
    "volts_for",
]
