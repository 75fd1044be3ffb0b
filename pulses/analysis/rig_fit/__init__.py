"""Fields of the rig, fitted to measured echoes through the full model."""
