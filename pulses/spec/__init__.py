"""What a user writes down: the rig, pulses and sequences, as validated immutable values."""
