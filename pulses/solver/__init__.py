"""The Maxwell-Bloch equations of a spin ensemble in a resonator."""

from pulses.solver.cavity import peak_photons as peak_photons
from pulses.solver.couplings import coupling_range as coupling_range
