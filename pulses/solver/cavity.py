"""Moved: import from `pulses.solver`."""

from pulses.solver.system.cavity import empty_field as empty_field, peak_photons as peak_photons
