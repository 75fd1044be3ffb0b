"""The signal chain from the AWG to the resonator, and the limits that protect it."""
