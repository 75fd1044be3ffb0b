"""The stepping method: packets of spins on a grid of offsets and couplings go through the shot in small time steps.

`planning` chooses the packets and the steps, and `kernels` moves them. The files here put the two together.
"""
