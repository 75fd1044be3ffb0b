"""Optimal control: fast models with exact gradients, and the search over them."""
