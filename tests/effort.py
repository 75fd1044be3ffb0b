"""What keeps the usual test run short."""

from unittest.mock import patch

import pytest

from pulses.design.optimiser import search


def long(*values):
    """A case that only `pytest -m long` runs."""
    return pytest.param(*values, marks=pytest.mark.long)


def short_searches():
    """Within it, a design's race has three short rounds, and its polishing two."""
    return patch.multiple(search, ROUND=40, _MOST_ROUNDS=3, _POLISHING_ROUNDS=2)
