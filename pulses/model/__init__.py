"""The physics, as small functions of numbers."""
