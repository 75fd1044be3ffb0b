"""The array types that the package passes around, and a few things that it often asks of them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Samples = NDArray[Any]
"""Of a record: complex for I and Q, real for one channel."""
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


def runs(mask: Bools) -> Ints:
    """The start and the stop of each stretch in which the mask holds, with shape (stretches, 2)."""
    padded = np.zeros(len(mask) + 2, bool)
    padded[1:-1] = mask
    return np.asarray((padded[1:] != padded[:-1]).nonzero()[0].reshape(-1, 2), np.int64)


def centre(signal: Samples) -> Any:
    """The median of each quadrature."""
    level = np.median(signal.real)
    return level + 1j * np.median(signal.imag) if np.iscomplexobj(signal) else level


def binned(values: Samples, size: int) -> Samples:
    """The means of blocks of `size` along the last axis. An incomplete block at the end is dropped."""
    count = values.shape[-1] // size
    return np.asarray(values[..., : count * size].reshape(*values.shape[:-1], count, size).mean(axis=-1))


def within(stretches: Floats | Ints, points: Floats) -> Bools:
    """Which points lie in a stretch. `stretches` has shape (count, 2), and its starts and its stops both rise."""
    return np.searchsorted(stretches[:, 0], points, "right") > np.searchsorted(stretches[:, 1], points, "right")


def outside(spans: Floats, stretches: Floats) -> Floats:
    """Each span (start, stop) up to the first stretch inside it, and without any that covers its start.

    Both have shape (count, 2), with rising starts and stops. Of a span that is covered whole, start equals stop.
    """
    starts, stops = spans.T
    later = np.searchsorted(stretches[:, 0], starts, "right")
    opens = np.clip(np.append(-np.inf, stretches[:, 1])[later], starts, stops)
    return np.column_stack([opens, np.clip(np.append(stretches[:, 0], np.inf)[later], opens, stops)])
