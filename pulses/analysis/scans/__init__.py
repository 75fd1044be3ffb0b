"""The record of a scan: its points, their curve, and what that curve says."""
