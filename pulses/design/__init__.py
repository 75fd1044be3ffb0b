"""Designs: from a goal and a rig to pulses that the full solver has judged."""

from pulses.design.goals.choice import pursuit_of as pursuit_of, pursuits_of as pursuits_of
from pulses.design.optimiser.search import Watch as Watch
