"""The AWG's grid and the program that it plays, as plain values."""

from pulses.program.grid import AwgGrid as AwgGrid
from pulses.program.program import GATE as GATE, TRIGGER as TRIGGER, Program as Program, Segment as Segment
