"""Designs: from a goal and a rig to pulses that the full solver has judged."""
