"""Fits that take a rig's numbers from measured curves."""
