"""Measurements: what a digitiser would record, and what a record says about a prediction."""
