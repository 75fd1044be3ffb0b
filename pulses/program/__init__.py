"""The AWG's grid and the program that it plays, as plain values."""

from pulses.program.program import GATE as GATE, TRIGGER as TRIGGER, Segment as Segment
