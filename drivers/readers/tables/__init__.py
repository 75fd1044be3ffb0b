"""Columns of numbers as text, from instruments, scripts and spreadsheets."""
