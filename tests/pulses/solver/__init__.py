"""The tests in this folder are of the stepping solver, whichever the product would pick."""

from functools import partial

import pulses

predict = partial(pulses.predict, method="stepping")
