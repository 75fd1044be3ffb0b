"""How much memory this PC lets the service have."""

import ctypes
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

import psutil

# The other half is for the system and for the acquisition software, which shares the PC.
_SHARE_OF_PHYSICAL = 0.5
# A limit is the service's own, but threads, small objects and errors in the estimates must fit under it too.
_SHARE_OF_LIMIT = 0.8
_LEAST_BYTES = 64_000_000
_M_ARENA_MAX = -8  # from glibc's malloc.h


def most_bytes() -> int:
    """The least of the physical memory and every limit on this process."""
    return min([psutil.virtual_memory().total, *cgroup_limits(), *_address_limits()])


def usual_budget_bytes() -> int:
    """The memory that requests and jobs may hold, given what the process takes at this moment."""
    own = psutil.Process().memory_info()
    addressed = own.vms if sys.platform == "linux" else own.rss  # macOS maps vast ranges that no limit counts
    room = [limit - own.rss for limit in cgroup_limits()] + [limit - addressed for limit in _address_limits()]
    shares = [_SHARE_OF_PHYSICAL * psutil.virtual_memory().total, *(_SHARE_OF_LIMIT * left for left in room)]
    return max(_LEAST_BYTES, int(min(shares)))


def save_address_space() -> None:
    """Under `ulimit -v`, stop glibc from setting 64 MB of addresses aside for each thread."""
    if sys.platform == "linux" and _address_limits():
        with suppress(OSError, AttributeError):  # another C library
            ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 2)


def cgroup_limits(root: Path = Path("/")) -> Iterator[int]:
    """The limits in bytes that a container or systemd puts on this process's control group, or on one above it."""
    for line in _text(root / "proc/self/cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        names = ["memory.limit_in_bytes"] if controllers else ["memory.max", "memory.high"]  # versions 1 and 2
        inner = PurePosixPath(group.lstrip("/"))
        for folder in (inner, *inner.parents):
            limits = (_text(root / "sys/fs/cgroup" / controllers / folder / name).strip() for name in names)
            yield from (int(limit) for limit in limits if limit.isdecimal())


def _address_limits() -> list[int]:
    if sys.platform == "win32":
        return []
    import resource

    limits = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    return [limit for limit in limits if limit != resource.RLIM_INFINITY]


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""
