"""The AWG's grid and the program that it plays, as plain values."""

from pulses.program.grid import AwgGrid
from pulses.program.program import GATE, TRIGGER, Program, Segment

__all__ = ["GATE", "TRIGGER", "AwgGrid", "Program", "Segment"]
