"""Averaging lowers the noise, but not what the prediction misses. A short window shows that soonest."""

from functools import cache

import numpy as np
import pytest

from pulses import Acquisition, Measurement, Record, fit_rig, preset
from tests.pulses.analysis.comparison.wrong_rigs import Scene

RIG = preset("paper").merged({"spins": {"coupling_spread": 0}, "receiver": {"sample_rate_hz": 4e7}})
HAHN = {"kind": "hahn", "tau_s": 30e-6, "window_s": 6e-6, "initial_state": "saturated"}


@cache
def scene(delay_s=0.0, detuning_hz=0.0):
    return Scene.of(
        RIG, RIG.merged({"receiver": {"delay_s": delay_s}, "resonator": {"detuning_hz": detuning_hz}}), HAHN
    )


def compared(scene, averages, seed=0):
    return scene.compared(averages, seed, scene.in_windows, cause_search_s=0)


def test_a_slight_difference_in_shape_is_named_and_keeps_the_receivers_errors_from_shrinking():
    fewer, more = (compared(scene(detuning_hz=3e3), averages) for averages in (10**8, 10**10))
    assert (more.verdict, more.reduced_chi2 > 40) == ("agrees", True)
    assert "stands out of the noise and raises χ²" in more.summary
    assert more.delay_s.error == pytest.approx(fewer.delay_s.error, rel=0.3)


def test_a_late_echo_is_judged_only_where_it_is_predicted():
    late = scene(delay_s=4e-7)
    found = compared(late, 10**6)
    assert (found.verdict, found.reduced_chi2 < 3) == ("agrees", True)
    assert found.delay_s.value == pytest.approx(4e-7, rel=0.01)
    taken = Measurement(late.shot, late.in_windows(late.signal.record(10**10, 0)), Acquisition(averages=10**10))
    fit = fit_rig(RIG, [taken], ["kappa_per_s"])
    assert (fit.warnings, fit.values["kappa_per_s"]) == ([], pytest.approx(RIG.resonator.kappa, rel=0.01))


def test_clipped_windows_are_named():
    def clipped(record):
        top = 0.7 * scene().in_windows(record).values.imag.max()
        return Record(record.time_s, record.values.real + 1j * np.minimum(record.values.imag, top))

    assert "clipped" in scene().compared(10**4, 0, clipped, cause_search_s=0).warnings[0]
    assert not compared(scene(), 10**4).warnings
