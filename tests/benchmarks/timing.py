"""What the benchmarks share."""

import os
import platform
import time


def best_time(work, repeats):
    """The shortest of several runs, after one to warm up, and the last result."""
    result, times = work(), []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


def print_machine():
    print(f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
