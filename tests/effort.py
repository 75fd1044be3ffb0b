"""What keeps the usual test run short."""

from unittest.mock import patch

import pytest

from pulses.design.optimiser.search import Search


def long(*values):
    """A case that only `pytest -m long` runs."""
    return pytest.param(*values, marks=pytest.mark.long)


def short_searches():
    """Within it, no round of a design's search has more than 60 iterations."""
    improve = Search.improve

    def briefly(search, candidate, iterations, *more, **options):
        return improve(search, candidate, min(iterations, 60), *more, **options)

    return patch.object(Search, "improve", briefly)
