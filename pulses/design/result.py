"""Moved to `pulses.design.judging.result`."""

from pulses.design.judging.result import Design as Design, DesignFailed as DesignFailed
