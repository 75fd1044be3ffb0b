"""Optimal control: fast models with exact gradients, and the search over them.

    variables → drive (`families`) → field (`channel`) → rotations (`propagators`) → loss (`objectives`)

Each stage is a kernel, with a second one named `…_back` that takes a gradient back through it. `descent` lowers the
loss from one start, and `search` races many starts on all cores.

The gradient of a real loss L with respect to a complex z is written g_z, and means ∂L/∂Re z + i ∂L/∂Im z.
"""
