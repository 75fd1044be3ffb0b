"""The results of Ansel, Probst, Bertet, Glaser and Sugny (2018), recomputed.

The assumptions are listed in docs/explanation/paper.md.
"""

from collections.abc import Callable

from pulses.studies.paper import echoes, robustness, shapes, strong, trains
from pulses.studies.paper.result import Result

PARTS: dict[str, tuple[str, Callable[[], Result]]] = {
    "figure-2": ("Figure 2: bump pulses and their drives", shapes.bump_pulses),
    "figure-3": ("Figure 3: the robust pulses and their drives", shapes.robust_pulses),
    "figure-4": ("Figure 4: excitation over offset and coupling", robustness.excitation_maps),
    "figure-5": ("Figure 5: Hahn echoes after pulses of one microsecond", echoes.echo_shapes),
    "figure-6": ("Figure 6: the fewest spins against pulse duration", echoes.fewest_spins),
    "figure-7": ("Figure 7: a Hahn echo at high cooperativity", strong.strong_coupling),
    "table-1": ("Table I: CPMG trains", trains.cpmg_trains),
}
"""Each figure and table by its name, with its title and the function that computes it."""
