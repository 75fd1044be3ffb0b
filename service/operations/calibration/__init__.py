"""Calibrations: from a dataset to fitted values and the rig fields to change."""
