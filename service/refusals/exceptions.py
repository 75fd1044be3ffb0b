"""Refusals for which the input is not at fault."""


class NotFound(LookupError):
    """Nothing is stored under that id."""


class Conflict(RuntimeError):
    """The request is sound, but not in the present state."""


class Overloaded(RuntimeError):
    """There is too much to do just now."""


class StoreError(RuntimeError):
    """The data folder cannot be read or written."""


class DiskFull(StoreError):
    """The data folder's disk has no room."""


class Abandoned(Conflict):
    """The client has gone, so nobody waits for the answer."""
