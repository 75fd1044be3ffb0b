"""A pair for a CPMG train: its `timing`, the ordinary `baselines`, and the `pursuit` of better pulses."""
