"""A comparison must be true when the rig is wrong. The truth is the prediction of its waveform on the true rig."""

import math
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from pulses import ComparisonOptions, compare, preset
from pulses.analysis.changes import changes_for
from tests.cases import HAHN, TRAIN
from tests.effort import long
from tests.pulses.analysis.comparison.wrong_rigs import Scene, drawn, mismatch, swapped
from tests.rigs import REQUESTS, rig_named

CLEAR = 9
"""A record whose SNR is above this holds an echo clearly."""
ENOUGH = 50
"""A record whose SNR is above this has enough signal to name a cause."""
DRAWS = {"paper": 54, "x-band": 54, "dielectric": 81, "q-band": 9, "nv": 6, "donors": 3}
SEARCHES = {"paper": 18, "x-band": 36, "dielectric": 45, "q-band": 3, "nv": 0, "donors": 0}
"""Causes are sought in so many of each rig's draws. A search takes some fifty predictions."""


def is_true(snr, truth):
    return abs(snr.value - truth) <= max(0.15 * truth, 3 * snr.error)


def fields(result):
    return [cause.field for cause in result.likely_causes]


@pytest.mark.long
def test_no_wrong_rig_gives_a_confidently_wrong_answer():
    wrong, tally = [], Counter()
    for rig_name, count in DRAWS.items():
        for seed in range(count):
            draw, searched = drawn(rig_name, seed), seed < SEARCHES[rig_name]
            scene, clarity = draw.scene, draw.scene.true_snr * math.sqrt(draw.averages)
            result = scene.compared(draw.averages, seed, draw.spoil, cause_search_s=3600 * searched)
            noise, snr = result.noise_per_root_hz, result.record_snr
            # With a wrong time offset the windows lie elsewhere, so the true SNR is not theirs.
            in_place = draw.field != "time_offset_s" or result.verdict == "agrees"
            checks = {
                "no echo": in_place and clarity > CLEAR and result.verdict == "no_echo",
                "noise": noise is not None and abs(noise / scene.noise(draw.averages) - 1) > 0.25,
                "record_snr": in_place and snr is not None and not is_true(snr, scene.true_snr),
            }
            wrong += [f"{draw.label}: {name}" for name, failed in checks.items() if failed]
            tally.update(draws=1, no_noise=noise is None, no_snr=in_place and snr is None)
            if searched and clarity > ENOUGH and result.verdict not in ("agrees", "cannot_tell"):
                # The count ranks last among the fields that change only the size, so it need only be listed.
                listed = fields(result)[: None if draw.field == "spins.count" else 2]
                tally.update(searched=1, named=draw.field in listed)
    print(dict(tally), *wrong, sep="\n")
    assert not wrong
    assert tally["draws"] >= 200
    assert tally["no_noise"] <= tally["no_snr"] < 0.1 * tally["draws"]
    assert tally["named"] >= 0.9 * tally["searched"] > 50


MISMATCHES = [
    ("mismatch-detuning", "paper", "resonator.detuning_hz", pytest.approx(0, abs=1e4)),
    ("mismatch-detuning", "x-band", "resonator.detuning_hz", pytest.approx(0, abs=2e6)),
    ("mismatch-line-centre", "dielectric", "spins.offsets.center_hz", pytest.approx(0, abs=5e4)),
    long("mismatch-count", "nv", "spins.count", pytest.approx(1e10, rel=0.2)),
]


@pytest.mark.parametrize(("name", "rig_name"), [key for key in REQUESTS if key[0].startswith("mismatch-")])
def test_more_averaging_never_spoils_the_answer_on_a_mismatch(name, rig_name):
    scene = mismatch(name, rig_name)
    for averages in (10, 100, 10**4, 10**5, 10**6):
        for spoil in (None, scene.in_windows):
            result = scene.compared(averages, spoil=spoil, cause_search_s=0)
            assert result.noise_per_root_hz == pytest.approx(scene.noise(averages), rel=0.15)
            assert is_true(result.record_snr, scene.true_snr)
            if scene.true_snr * math.sqrt(averages) > ENOUGH:
                assert result.verdict == ("agrees" if name == "mismatch-q-1-percent" else "other_shape")
                assert result.record_snr.value == pytest.approx(scene.true_snr, rel=0.1)


@pytest.mark.parametrize(("name", "rig_name", "field", "value"), MISMATCHES)
def test_the_first_cause_of_a_mismatch_is_the_wrong_field_with_its_true_value(name, rig_name, field, value):
    first = mismatch(name, rig_name).compared(10**5).likely_causes[0]
    assert (first.field, first.suggested) == (field, value)


def test_ring_down_of_hundreds_of_echoes_from_a_q_that_is_1_percent_off_is_taken_off():
    scene = mismatch("mismatch-q-1-percent", "dielectric")
    window = scene.in_windows(scene.signal.record(10**12, 0)).values
    assert np.abs(window).max() > 200 * math.sqrt(scene.true_rig.resonator.kappa_out) * np.abs(scene.trace.field).max()
    result = scene.compared(1000)
    assert result.ratio.value == pytest.approx(1, abs=0.03)
    assert any("ring-down" in warning for warning in result.warnings)


def test_the_overlap_is_the_cosine_between_the_true_echo_and_the_predicted_one():
    scene = mismatch("mismatch-line-centre", "dielectric")
    result, true = scene.compared(1000, delay_s=0, cause_search_s=0), scene.in_windows(scene.signal.record(10**12, 0))
    predicted = np.interp(true.time_s, scene.trace.time_s, scene.trace.field)
    cosine = abs(np.vdot(predicted, true.values)) / np.linalg.norm(predicted) / np.linalg.norm(true.values)
    assert result.overlap == pytest.approx(cosine, abs=0.01)
    assert cosine < 0.8
    # The wrong shape must not push the baseline, which is zero, and through it the gain.
    assert all(abs(level.value) < 3 * level.error for level in (result.baseline_i, result.baseline_q))


def dielectric(believed=None, true=None, **sequence):
    rig = rig_named("dielectric").merged(believed or {})
    return Scene.of(rig, rig.merged(true or {}), REQUESTS["hahn", "dielectric"]["sequence"] | sequence)


def test_swapped_channels_are_named_and_the_suggestion_mends_them():
    scene = dielectric({"resonator": {"detuning_hz": 4e5}})
    assert scene.compared(1000, spoil=swapped).likely_causes[0].model_dump(exclude={"why"}) == {
        "field": "swap_iq",
        "suggested": True,
        "rig_changes": {},
    }
    assert scene.compared(1000, spoil=swapped, swap_iq=True).verdict == "agrees"


@pytest.mark.parametrize("pulses_shown", [True, False])
def test_a_wrong_time_offset_is_named_and_the_suggestion_mends_it(pulses_shown):
    scene = dielectric()

    def late(record):
        kept = record.time_s > (0 if pulses_shown else 13e-6)
        return replace(record, time_s=record.time_s[kept] + 4e-6, values=record.values[kept])

    result = scene.compared(100, spoil=late)
    (cause,) = result.likely_causes
    assert (result.verdict, cause.field, cause.suggested) == (
        "no_echo",
        "time_offset_s",
        pytest.approx(-4e-6, abs=1e-8),
    )
    assert scene.compared(100, spoil=late, time_offset_s=cause.suggested).verdict == "agrees"


def test_a_cause_that_fits_the_shape_is_named_although_the_averages_are_wrong_too():
    scene = dielectric(true={"resonator": {"detuning_hz": 3e5}})
    first = compare(
        scene.shot, scene.trace, scene.signal.record(1000, 0), ComparisonOptions(averages=4000)
    ).likely_causes[0]
    assert (first.field, first.suggested) == ("resonator.detuning_hz", pytest.approx(3e5, rel=0.05))
    assert "0.50" in first.why


def test_on_a_rig_in_the_labs_units_a_cause_is_in_its_terms():
    rig, sequence = preset("dielectric"), REQUESTS["hahn", "dielectric"]["sequence"]
    true = rig.merged(changes_for(rig, {"resonator.detuning_hz": 4e5}))
    assert true.spins.offsets.center_hz == pytest.approx(rig.spins.offsets.center_hz, abs=1e-3)
    first = Scene.of(rig, true, sequence).compared(1000).likely_causes[0]
    assert (first.field, first.suggested) == ("resonator.detuning_hz", pytest.approx(4e5, rel=0.05))
    mended = rig.merged(first.rig_changes).resonator
    assert (mended.detuning_hz, mended.carrier_hz) == pytest.approx((first.suggested, 9.7e9), rel=1e-12)


@pytest.mark.parametrize("name", ["paper", "x-band", "donors"])
def test_a_new_detuning_leaves_the_carrier_and_the_line_where_they_are(name):
    rig = preset(name)
    moved = rig.merged(changes_for(rig, {"resonator.detuning_hz": 4e4}))
    assert moved.resonator.carrier_hz == pytest.approx(rig.resonator.carrier_hz, abs=1e-3)
    assert moved.spins.offsets.center_hz == pytest.approx(rig.spins.offsets.center_hz, abs=1e-3)


def test_a_new_coupling_scales_a_table_of_couplings():
    rig = preset("donors")
    table = rig.merged(changes_for(rig, {"spins.coupling_hz": 100.0})).spins.coupling_spread
    assert (table.couplings_hz[0], table.weights) == (10, rig.spins.coupling_spread.weights)


def test_changes_are_in_the_units_of_the_rigs_file():
    rig, values = preset("x-band"), {"spins.count": 3e14, "spins.offsets.center_hz": 2e7, "spins.offsets.width_hz": 1e8}
    changes = changes_for(rig, values)
    assert (set(changes["spins"]), set(changes["spins"]["offsets"])) == (
        {"concentration_molar", "field_mt", "offsets"},
        {"width_mt"},
    )
    spins = rig.merged(changes).spins
    assert (spins.count, spins.offsets.center_hz, spins.offsets.width_hz) == pytest.approx(tuple(values.values()))


@pytest.mark.long
def test_a_train_tells_t2_from_the_count_and_keeps_its_noise_and_snr_under_a_wrong_shape():
    rig = preset("paper").merged({"spins": {"coupling_spread": 0, "t2_train_s": 2e-3}})
    train = {**TRAIN, "echoes": 8, "initial_state": "saturated"}
    first = Scene.of(rig, rig.merged({"spins": {"t2_train_s": 4e-4}}), train).compared(1000).likely_causes[0]
    assert (first.field, first.suggested) == ("spins.t2_train_s", pytest.approx(4e-4, rel=0.1))
    scene = Scene.of(rig, rig.merged({"resonator": {"detuning_hz": 4e4}}), {**train, "echoes": 40})
    for averages in (1, 10, 100, 10**4, 10**6):
        result = scene.compared(averages, cause_search_s=0)
        assert result.noise_per_root_hz == pytest.approx(scene.noise(averages), rel=0.03)
        assert is_true(result.record_snr, scene.true_snr)


def test_a_search_that_runs_out_of_time_says_so_and_can_be_abandoned():
    scene = Scene.of(preset("paper"), preset("paper").merged({"resonator": {"detuning_hz": 4e4}}), HAHN)
    assert "Raise cause_search_s" in scene.compared(1000, cause_search_s=1e-9).warnings[-1]

    def abandon(_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        compare(scene.shot, scene.trace, scene.signal.record(1000, 0), progress=abandon)
