"""A pair for one echo: its `timing`, the ordinary `baselines`, and the `pursuit` of better pulses."""
