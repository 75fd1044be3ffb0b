"""Which solver takes a request, and what the pathways cost."""

import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from pulses import InputError, SweepAxis, dynamics, memory, predict, sweep
from pulses.solver import choice, pathways
from pulses.solver.pathways import converge, kernels, points
from pulses.solver.system.solution import curve_through
from tests.cases import HAHN, SATURATED, make_shot

LONG = HAHN | {"tau_s": 2e-3}
TRAIN = LONG | SATURATED | {"kind": "cpmg", "echoes": 40, "repetition_rate_hz": 1}
LASTING = {"t2_s": 1.0}


def test_a_short_shot_is_stepped_without_a_look_at_the_pathways(monkeypatch):
    monkeypatch.setattr(pathways, "absorption", None)
    assert predict(make_shot(HAHN)).solver.method == "direct"


@pytest.mark.parametrize("state", ["saturated", "equilibrium", "steady"])
def test_a_long_shot_takes_the_pathways(state):
    found = predict(make_shot(LONG | {"initial_state": state}))
    assert (found.solver.method, found.warnings) == ("pathways", ())


@pytest.mark.parametrize("changes", [{"spins": {"count": 60_000}}, {"resonator": {"kerr_hz": -5.0}}])
def test_beyond_their_range_the_pathways_are_not_picked_and_warn_if_forced(changes):
    shot = make_shot(HAHN | SATURATED | {"tau_s": 4e-4}, changes | {"line": {"drive_per_volt": 1e10}})
    chosen, forced = predict(shot), predict(shot, method="pathways")
    assert chosen.solver.method != "pathways"
    (warning,) = [warning for warning in forced.warnings if "beyond its range" in warning]
    assert abs(forced.snr / chosen.snr - 1) < float(warning.split("off by ")[1].split("%")[0]) / 100


def test_the_figures_hardly_jump_where_the_solver_changes():
    """A fit takes differences over 2 % of a field, which must stay far above the jump."""

    def at(count):
        return predict(make_shot(HAHN | SATURATED | {"tau_s": 4e-4}, {"spins": {"count": count}}))

    low, high = 13_500.0, 40_000.0
    while high / low > 1.01:
        middle = (low * high) ** 0.5
        low, high = (middle, high) if at(middle).solver.method == "pathways" else (low, middle)
    below, above, further = at(low), at(high), at(high**2 / low)
    assert below.solver.method == "pathways" != above.solver.method
    assert above.snr / below.snr == pytest.approx(further.snr / above.snr, abs=1e-3)


def test_forced_pathways_that_would_take_too_long_are_refused_and_else_left_to_stepping(monkeypatch):
    monkeypatch.setattr(converge, "_MOST_BYTES", 0)
    monkeypatch.setattr(choice, "_SMALL", 0)
    assert predict(make_shot(HAHN | {"tau_s": 2e-4})).solver.method != "pathways"
    with pytest.raises(InputError, match="set solver to auto"):
        predict(make_shot(HAHN), method="pathways")


def test_the_dynamics_hold_the_spins_at_every_node_of_a_shot_that_pathways_predict():
    shot = make_shot(HAHN | SATURATED | {"tau_s": 4e-4})
    assert predict(shot).solver.method == "pathways"
    assert np.isfinite(dynamics(shot).spin).all()


def test_a_sweep_of_tau_works_out_each_pulse_once_and_the_cache_changes_nothing(monkeypatch):
    shot, worked_out, original = make_shot(LONG | SATURATED), [], points._worked_out
    monkeypatch.setattr(points, "_worked_out", lambda *given: worked_out.append(1) or original(*given))
    points.forget()
    axis = SweepAxis(fields="sequence.tau_s", values=[1e-3, 1.5e-3, 2e-3, 2.5e-3])
    found = sweep(shot.rig, shot.sequence, shot.grid, [axis])
    assert len(worked_out) == 2
    points.forget()
    assert predict(shot).snr == found.snr[2]
    assert sweep(
        shot.rig, shot.sequence, shot.grid, [axis.model_copy(update={"values": [1e-3]})], method="stepping"
    ).snr[0] == pytest.approx(found.snr[0], rel=1e-3)


def test_the_cache_is_bounded_and_tells_rigs_apart_under_threads(monkeypatch):
    monkeypatch.setattr(points, "CACHE_BYTES", 5_000_000)
    shot = make_shot(LONG | SATURATED)
    changes = [{"spins": {"t2_s": 1e-3}}, {"spins": {"t1_s": 1e-2}}, {"resonator": {"detuning_hz": 1e4}}, {}]
    shots = [shot.played_on(shot.rig.merged(change)) for change in changes]
    alone = [points.forget() or predict(one).snr for one in shots]
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda one: predict(one).snr, shots * 3)) == alone * 3
    assert 0 < sum(map(points._size, points._kept.values())) <= 5_000_000


@pytest.mark.parametrize("sequence", [LONG, TRAIN], ids=["steady", "train"])
def test_the_pathways_reserve_their_memory_and_report_rising_progress(sequence):
    shot, held, most, shares = make_shot(sequence, {"spins": LASTING}), [], [0], []

    @contextmanager
    def budget(size, *_):
        held.append(size)
        most[0] = max(most[0], sum(held))
        yield
        held.remove(size)

    predict(make_shot(LONG))  # loads the kernels
    points.forget()
    tracemalloc.start()
    with memory.within(budget):
        found = predict(shot, progress=shares.append)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found.solver.method == "pathways"
    assert peak < most[0] + 1e6 < 6 * peak
    assert len(shares) > 10
    assert shares == sorted(shares)
    assert 0.5 < shares[-1] <= 1


def test_raising_in_progress_abandons_the_pathways(monkeypatch):
    moves, original = [], kernels.move
    monkeypatch.setattr(kernels, "move", lambda *given: moves.append(1) or original(*given))

    def stop(_):
        if len(moves) > 5:
            raise TimeoutError

    with pytest.raises(TimeoutError):
        predict(make_shot(TRAIN, {"spins": LASTING}), progress=stop)
    assert len(moves) < 20


def test_the_curve_of_an_echo_is_scipys_spline_on_each_run_and_zero_between():
    rng, runs = np.random.default_rng(0), [9, 1, 2, 3, 4, 30]
    times, ends = np.cumsum(rng.uniform(0.2, 1, sum(runs))), np.cumsum(runs)
    values = rng.standard_normal(2 * len(times)).view(complex)
    curve = curve_through(times, values, np.isin(np.arange(1, len(times)), ends))
    for first, stop in zip(ends - runs, ends, strict=True):
        if stop - first > 1:
            inside = np.linspace(times[first], times[stop - 1], 50)
            assert curve(inside) == pytest.approx(CubicSpline(times[first:stop], values[first:stop])(inside))
        assert curve(times[stop - 1] + 0.1) == 0
