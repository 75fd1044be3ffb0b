"""The choice of packets and time steps."""
