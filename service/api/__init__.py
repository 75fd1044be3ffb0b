"""The HTTP routes, their bodies and their errors."""
