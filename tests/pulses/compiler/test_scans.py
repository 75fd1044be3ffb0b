"""A scan as one program."""

from dataclasses import replace

import numpy as np
import pytest

from pulses import InputError, Program, compile_scan, compile_shot, predict, predict_scan, preset
from pulses.chain import played_drive
from pulses.compiler import check_limits
from pulses.model import repeated_run
from pulses.solver import Ensemble, solve_program
from tests.cases import TEK_GRID, make_shot
from tests.pulses.analysis.scans.support import HAHN, TAUS, make_scan

NUTATION = {"kind": "nutation", "tau_s": 25e-6, "wait_s": 5e-4, "nutate": {"angle_deg": 90}}
SQUARE = NUTATION | {"nutate": {"shape": "drive", "duration_s": 2e-6, "i_volts": [0.1]}}
OFFSETS = ["sequence.excite.offset_hz", "sequence.refocus.offset_hz"]


def refusal(*arguments, **more):
    with pytest.raises(InputError) as caught:
        make_scan(*arguments, **more)
    return caught.value


@pytest.mark.parametrize(
    ("sequence", "fields", "values"),
    [
        (HAHN, "sequence.tau_s", [40e-6, 8e-6, 300e-6]),
        (NUTATION, "sequence.nutate.angle_deg", [0, 720, 90]),
        (SQUARE, "sequence.nutate.i_volts.0", [-0.2, 0, 0.3]),
        (HAHN, OFFSETS, [-4e5, 0, 1e5]),
        (HAHN | {"kind": "cpmg", "echoes": 2}, "sequence.echoes", [1, 5]),
    ],
)
def test_each_point_plays_what_it_would_alone_with_the_same_defaults(sequence, fields, values):
    compiled = make_scan(sequence, fields, values, {"line": {"if_hz": 1e7}}, repeats=2)
    alone = [compile_shot(compiled.rig, one, TEK_GRID).program for one in compiled.scan.sequences(compiled.sequence)]
    for column in ("volts", "markers"):
        wanted = np.concatenate([np.tile(getattr(program, column)(), 2) for program in alone])
        np.testing.assert_array_equal(getattr(compiled.program, column)(), wanted)
    assert len(compiled.program.waits) == 2 * len(values) * len(compiled.weights)
    again = compile_scan(compiled.rig, compiled.sequence, compiled.scan, TEK_GRID)
    np.testing.assert_array_equal(again.program.volts(), compiled.program.volts())


def test_a_default_suits_the_point_that_asks_most_of_it():
    decay = make_scan(HAHN, "sequence.tau_s", [40e-6, 8e-6])
    assert decay.sequence.window_s == make_scan(HAHN, "sequence.tau_s", [8e-6]).sequence.window_s < 12e-6
    angles = make_scan(NUTATION, "sequence.nutate.angle_deg", [90, 720, 180])
    assert (
        angles.sequence.nutate.duration_s == make_scan(NUTATION, angles.scan.fields, [720]).sequence.nutate.duration_s
    )


def test_long_waits_and_repeats_take_no_memory():
    recovery = HAHN | {"kind": "recovery", "wait_s": 1e-3, "repetition_rate_hz": 0.05}
    once, often = (make_scan(recovery, "sequence.wait_s", np.geomspace(1e-3, 15, 30), repeats=n) for n in (1, 5))
    assert once.program.samples > 1e10
    assert often.program.stored_samples == once.program.stored_samples < 2e5


@pytest.mark.parametrize(
    ("limits", "repeats"),
    [({"memory_samples": 20_000}, 1), ({"max_segments": 12, "memory_samples": 200_000}, 1), ({"max_steps": 100}, 7)],
)
def test_the_refusal_says_how_many_points_fit(limits, repeats):
    arguments = {"grid": replace(TEK_GRID, **limits), "repeats": repeats}
    values = np.linspace(25e-6, 200e-6, 40)
    error = refusal(HAHN, "sequence.tau_s", values, **arguments)
    assert (error.field, error.value) == ("scan.values", 40)
    assert f"first {error.limit} of" in error.message
    program, grid = make_scan(HAHN, "sequence.tau_s", values[: error.limit], **arguments).program, arguments["grid"]
    assert program.stored_samples <= grid.memory_samples
    assert len(program.steps) <= grid.max_steps
    assert len(program.segments) <= grid.max_segments
    assert refusal(HAHN, "sequence.tau_s", values[: error.limit + 1], **arguments).limit == error.limit


@pytest.mark.parametrize(
    ("sequence", "fields", "values", "changes", "field"),
    [
        (HAHN, "sequence.tau_s", [30e-6, 1e-6, 40e-6], {}, "scan.values.1"),
        (HAHN, "sequence.tau_s", [30e-6, 40e-6, -1], {}, "scan.values.2"),
        (SQUARE, "sequence.nutate.i_volts.0", [0.1, 0.6, 0.2], {}, "scan.values.1"),
        (SQUARE, "sequence.nutate.i_volts.0", [0.1, 0.5, 0], {"resonator": {"max_photons": 5e4}}, "scan.values.1"),
        (SQUARE, "sequence.nutate.duration_s", [1e-6, 9e-4], {"line": {"max_duty_cycle": 0.005}}, "scan.values.1"),
        (NUTATION | {"nutate": {}}, "sequence.tau_s", TAUS, {}, "sequence.nutate.angle_deg"),
        (HAHN, "sequence.tau_s", [0.06, 30e-6], {}, "sequence.repetition_rate_hz"),
        (HAHN, "sequence.repetition_rate_hz", [1, 2], {}, "scan.fields"),
        (HAHN, "rig.spins.t2_s", [1, 2], {}, "scan.fields"),
        (HAHN, "sequence.tua_s", [1, 2], {}, "scan.fields"),
    ],
)
def test_a_refusal_names_the_point_or_the_field_at_fault(sequence, fields, values, changes, field):
    error = refusal(sequence, fields, values, changes)
    assert error.field == field
    if field.startswith("scan.values"):
        assert error.value == values[int(field[-1])]


def test_the_field_that_one_shot_leaves_counts_against_a_stronger_one():
    def program(start_s, volts):
        pulses = [{"start_s": start_s, "pulse": SQUARE["nutate"] | {"i_volts": [volts]}}]
        return make_shot({"kind": "custom", "pulses": pulses}, grid=TEK_GRID).program

    rig, rate_hz = preset("paper").merged({"resonator": {"max_photons": 8000}}), 1 / 32.2e-6
    weak_and_late, strong_and_early = program(30e-6, 0.04), program(0, 0.1)
    for alone in (weak_and_late, strong_and_early):
        check_limits(rig, alone, rate_hz)
    with pytest.raises(InputError, match="max_photons"):
        check_limits(rig, Program.joined([weak_and_late, strong_and_early]), rate_hz)


@pytest.mark.parametrize("repeats", [1, 2, 7, 100])
@pytest.mark.parametrize("slope", [-0.9, 0.3, 1.0])
def test_a_run_of_periods_is_the_periods_one_by_one(slope, repeats):
    starts = [0.4]
    for _ in range(repeats):
        starts.append(slope * starts[-1] + 0.05)
    a, b, mean_a, mean_b = repeated_run(slope, 0.05, repeats)
    assert [a * 0.4 + b, mean_a * 0.4 + mean_b] == pytest.approx([starts[-1], np.mean(starts[:-1])])


@pytest.mark.parametrize("method", ["stepping", "auto"])
def test_the_steady_state_is_that_of_every_shot_of_the_program_in_turn(method):
    sequence = HAHN | {"repetition_rate_hz": 100}
    compiled = make_scan(sequence, "sequence.excite.angle_deg", [10, 90], repeats=3)
    drives = [played_drive(compiled.rig, shot) for shot in compiled.program.shots()]
    window = compiled.points[0].windows_s[0]
    ensemble = Ensemble.under(compiled.rig, compiled.sequence)
    each = solve_program(ensemble, drives, relaxation=True, windows_s=[window], method="stepping")
    areas = np.reshape([one.echo_curve().integrate(*window) for one in each], (2, 3, 2)).mean(axis=1) @ compiled.weights
    assert predict_scan(compiled, method=method).curve == pytest.approx(areas, rel=5e-3)
    assert abs(predict(compiled.points[1]).echoes[0].echo_y / areas[1].imag - 1) > 0.03
