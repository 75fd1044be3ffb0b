"""The resonator, the spins and the task, as every method of solution sees them."""
