"""The AWG's grid and the program that it plays, as plain values."""

from pulses.program.grid import AwgGrid
from pulses.program.program import GATE, PROTECT, TRIGGER, Program, Segment

__all__ = ["GATE", "PROTECT", "TRIGGER", "AwgGrid", "Program", "Segment"]
