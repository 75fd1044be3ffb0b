"""Optimal control: fast models with exact gradients, and the search over them.

    variables → drive (`families`) → field (`channel`) → rotations (`problem`) → loss (`objectives`) → `search`

Each stage returns its result with a function that takes a gradient back through it. The gradient of a real loss L
with respect to a complex z is written g_z, and means ∂L/∂Re z + i ∂L/∂Im z.
"""
