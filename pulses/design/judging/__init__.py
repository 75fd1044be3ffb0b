"""A design's figures, which come from the full solver and the quantised waveform, never from the optimiser."""
