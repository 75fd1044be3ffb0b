import gc

import pytest
from hypothesis import settings

from tests.effort import short_searches

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: item.path.name != "test_packaging.py")  # the slowest goes first


def pytest_collection_finish():
    gc.freeze()  # the imported libraries are most of the heap, and would be scanned again and again


@pytest.fixture
def hasty():
    """For a test of what surrounds a design, to which the pulse's last per cent makes no difference."""
    with short_searches():
        yield
