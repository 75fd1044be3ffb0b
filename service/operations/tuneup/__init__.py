"""Tune-ups: the planner of `pulses.tuneup`, run in the background and kept in the store."""
