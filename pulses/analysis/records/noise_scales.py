"""The noise density of a record at each time scale, an octave apart, from the blocks that hold no signal.

The samples are cut into blocks of 16, 32, 64, … . A block's *details* are what polynomials in its two halves can
follow, but one polynomial across it cannot (Alpert's multiwavelets). For white noise all details are independent and
equally large. A smooth signal leaves none in short blocks, and a brief one leaves them in few blocks.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.special import chdtri

from pulses.arrays import Floats, Ints, Samples

_LONGEST_BLOCK = 1 << 15
"""It resolves a receiver's filter down to a thousandth of the sampling rate."""
_TOO_LOUD = 1e-3
"""A block holds signal if noise would be so loud with less than this chance."""
_FEWEST_QUIET = 0.25
"""Noise is the same at all times. So a scale counts only if this share of its blocks are alike."""
_NEARLY_ALL = 0.85
"""Of the blocks. A filter's skirt makes a few more of them loud than white noise would."""
_SAMPLING_SPREAD = 0.8
"""From n rows of white noise, the weaker half of p principal components come out low by this × √(p / n)."""
_FLATTEST = 0.15
"""Noise fills all of a block's details, while a tone or a repeated echo fills few. Details are lopsided if the weaker
half of their principal components has less than this share of the mean variance."""


class Scale(NamedTuple):
    """The noise in blocks of one length."""

    terms: int
    """Of each polynomial, which is also the number of details in a block."""
    length: int
    """Of a block, in samples. Its details lie mostly between terms / 2 and `terms` cycles per block."""
    variance: float
    """Of a detail in the quiet blocks, per quadrature. For white noise it is the variance of the samples."""
    freedom: float
    """The degrees of freedom behind `variance`."""
    lopsided: bool
    """Whether the details take few directions, as those of a signal do, or of noise far down a filter's skirt."""
    everywhere: float
    """The part of `variance` that is in nearly all blocks and fills all their details, as only noise does."""


def scales_of(stretches: Sequence[Samples], terms: int) -> list[Scale]:
    """The scales at which the stretches look like noise, from short blocks to long ones."""
    lengths = 2 * terms << np.arange((min(max(map(len, stretches)), _LONGEST_BLOCK) // (2 * terms)).bit_length())
    return [scale for length in lengths.tolist() if (scale := scale_of(stretches, terms, length))]


def scale_of(stretches: Sequence[Samples], terms: int, length: int) -> Scale | None:
    """The noise in blocks of that length, or None if too few of them are alike."""
    blocks = np.concatenate([part[: len(part) // length * length].reshape(-1, length) for part in stretches])
    details, quadratures = blocks @ detail_basis(terms, length), 1 + np.iscomplexobj(blocks)
    quiet = details[_quietest(np.sum(np.abs(details) ** 2, axis=1), terms * quadratures)]
    if len(quiet) < _FEWEST_QUIET * len(blocks) or not quiet.any():
        return None
    rows = np.vstack([quiet.real, quiet.imag][:quadratures])
    variance = float(np.mean(rows**2))
    if len(rows) <= terms + 1:  # too few to show how many directions they take
        return Scale(terms, length, variance, rows.size, lopsided=False, everywhere=0.0)
    weaker = float(np.linalg.eigvalsh(rows.T @ rows / len(rows))[: terms // 2].mean())
    weaker /= 1 - _SAMPLING_SPREAD * math.sqrt(terms / len(rows))
    everywhere = weaker if len(quiet) >= _NEARLY_ALL * len(blocks) else 0.0
    return Scale(terms, length, variance, rows.size, weaker < _FLATTEST * variance, everywhere)


@cache
def detail_basis(terms: int, length: int) -> Floats:
    """Orthonormal columns that pick the details out of a block, with shape (length, terms)."""
    whole, half = (np.linalg.qr(legvander(np.linspace(-1, 1, n), terms - 1))[0] for n in (length, length // 2))
    halves = np.kron(np.eye(2), half)
    return np.asarray(halves @ np.linalg.svd(halves.T @ whole)[0][:, terms:], float)


def _quietest(powers: Floats, freedom: int) -> Ints:
    """The quietest blocks, up to the first that is too loud for their mean. Filtered noise has half the freedom."""
    order = np.argsort(powers)
    means = np.cumsum(powers[order]) / np.arange(1, len(order) + 1)
    loud = powers[order[1:]] > means[:-1] * chdtri(freedom / 2, _TOO_LOUD) / (freedom / 2)
    loud[: len(order) // 10] = False  # the very quietest are so by chance
    return order[: 1 + int(np.argmax(loud))] if loud.any() else order
