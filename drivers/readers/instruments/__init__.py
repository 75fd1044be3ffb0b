"""Formats that say themselves what they hold: BES3T, SpecMan and Touchstone."""
