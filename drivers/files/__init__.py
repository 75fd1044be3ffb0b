"""Readers of measured data: bytes in, arrays with axes out."""
