"""Where the rig comes from, and which AWG it names."""
