"""The page fits the rig: what it opens on, its units, and the rig in the lab's terms."""

import re
from typing import get_args

import pytest

from pulses import PRESETS
from pulses.spec import AnySequence
from tests.browser.support import expect
from tests.service.support import post

pytestmark = pytest.mark.extras


@pytest.mark.parametrize("name", PRESETS)
def test_the_page_opens_on_an_echo_in_a_unit_that_suits_it(visit, name):
    user = visit(rig=name)
    assert user.snr() > 0.5
    unit = "ns" if name.endswith("-band") else "µs"
    assert 1 <= float(user.page.get_by_label(f"τ ({unit})").first.input_value()) < 1000
    user.shows("#echo-plot .xtitle", f"({unit})")
    echoes = user.curves("echo-plot")
    assert echoes["These pulses"] > 0.1 * echoes["Ideal"]


def test_every_kind_starts_with_an_echo_at_x_band(visit):
    user = visit(rig="x-band")
    for kind in get_args(AnySequence):
        user.field("sequence.kind").select_option(kind.model_fields["kind"].default)
        assert user.snr() > 0.5, kind


def test_a_typed_unit_is_read_exactly_and_one_of_another_kind_is_refused(visit):
    user = visit(rig="x-band")
    user.unfold("Rig changes")
    texts = {
        "sequence.tau_s": "1.5us",
        "sequence.refocus.duration_s": "32 ns",
        "sequence.excite.duration_s": "16",
        "sequence.repetition_rate_hz": "0,5 khz",
        "rig.resonator.detuning_hz": "-2e1 MHz",
        "rig.spins.offsets.width_mt": "70 G",
        "rig.spins.concentration_molar": "0.2 mM",
        "rig.spins.nutation.power_w": "0.06kW",
    }
    for path, text in texts.items():
        user.field(path).fill(text)
    user.snr()
    made = user.save()
    sequence, spins = made["sequence"], made["rig"]["spins"]
    assert (sequence["tau_s"], sequence["repetition_rate_hz"]) == (1.5e-6, 500)
    assert (sequence["excite"]["duration_s"], sequence["refocus"]["duration_s"]) == (16e-9, 32e-9)
    assert (spins["offsets"]["width_mt"], spins["concentration_molar"], spins["nutation"]["power_w"]) == (7, 2e-4, 60)
    assert made["rig"]["resonator"]["detuning_hz"] == -20e6

    for path, text, words in [
        ("sequence.tau_s", "20 MHz", "This takes a time in ns, µs, ms or s, and “MHz” is for a frequency."),
        ("sequence.tau_s", "3 0 0", "Write a number"),
        ("sequence.tau_s", "300 n", "“n” is not that"),
        ("rig.resonator.detuning_hz", "20 mhz", "could be MHz or mHz"),
        ("rig.spins.offsets.width_mt", "200 MHz", "takes a magnetic field"),
        ("rig.resonator.quality_factor", "150 ns", "no unit"),
    ]:
        user.field(path).fill(text)
        expect(user.remark(path)).to_contain_text(words)


def test_rounding_noise_is_not_drawn_as_an_echo(visit):
    user = visit(rig="x-band")
    user.unfold("Rig changes")
    user.field("rig.spins.t2_s").fill("100 ns")
    user.field("sequence.tau_s").fill("2500")
    user.shows("#predict-warnings", "τ is 25 times T2")
    user.shows("#predict-figures > :first-child", "No echo")
    assert user.curves("echo-plot") == {}
    user.page.locator("#predict-warnings").get_by_role("button").click()
    expect(user.field("sequence.tau_s")).to_have_value("50")
    assert user.snr() > 0.5


def test_a_dead_time_is_drawn_and_moves_the_suggested_echo(visit):
    user = visit(rig="x-band")
    user.unfold("Rig changes")
    user.field("rig.receiver.dead_time_s").fill("0.4 µs")
    user.press("Start from an echo that suits the rig")
    expect(user.field("sequence.tau_s")).to_have_value("500")
    assert user.snr() > 1
    user.shows("#shot-plot", "Blind")


def test_a_derived_value_follows_its_source_also_from_the_history(visit):
    user = visit(rig="x-band")
    user.tab("Rig")
    user.shows("#rig-drive", "10.1 ns")
    user.shows("#rig-drive", "501 W")
    user.shows("#rig-assumed", "The carrier is on the resonator")
    user.tab("Predict")
    user.unfold("Rig changes")
    user.field("rig.spins.polarization").fill("50")
    user.field("rig.spins.temperature_k").fill("10")
    expect(user.field("rig.spins.polarization")).to_have_value("")
    percent = re.compile(r"^2\.279")  # tanh(hf / 2kT)
    expect(user.field("rig.spins.polarization")).to_have_attribute("placeholder", percent)
    user.field("rig.resonator.quality_factor").fill("300")
    user.snr()
    made = user.save()
    user.press("Back to the server's rig")
    user.open(made)
    user.shows("#editor summary", "Rig changes (2)")
    user.field("rig.resonator.quality_factor").fill("75")
    user.snr()
    assert user.save()["rig"]["spins"]["coupling_hz"] == pytest.approx(2 * made["rig"]["spins"]["coupling_hz"])


def test_a_calibration_takes_the_place_of_the_other_ways_to_give_its_values(visit):
    user = visit(rig="x-band")
    user.unfold("Rig changes")
    for path, text in {"resonator.quality_factor": "600", "line.power_w": "0.8", "spins.nutation.pi_s": "40"}.items():
        user.field(f"rig.{path}").fill(text)
    user.snr()
    before = user.save()["rig"]
    applying = "async (changes) => (await import('./page/editor/editor.js')).applyRigChanges(changes)"
    user.page.evaluate(applying, {"resonator": {"linewidth_hz": 9.5e9 / 150}, "line": {"power_dbm": 60}})
    user.snr()
    after = user.save()["rig"]
    assert (after["resonator"]["quality_factor"], after["line"]["power_w"]) == (None, None)
    assert after["spins"]["coupling_hz"] == pytest.approx(2 * before["spins"]["coupling_hz"])


def test_the_rows_of_the_history_tell_experiments_apart(visit):
    user = visit(rig="x-band")
    hahn = {"kind": "hahn", "tau_s": 3e-7}
    requests = {
        "bump, 22.5 ns, 180° y": {"sequence": hahn},
        "1.2 µs": {"sequence": hahn | {"tau_s": 1.2e-6}},
        "square, 32 ns": {"sequence": hahn | {"refocus": {"shape": "square", "duration_s": 32e-9}}},
        "2 echoes": {"sequence": hahn | {"kind": "cpmg", "echoes": 2}},
        "two-step": {"sequence": hahn | {"phase_cycle": "two-step"}},
        "Temperature 10 K": {"sequence": hahn, "rig": {"spins": {"temperature_k": 10}}},
        "No echo": {"sequence": hahn, "rig": {"spins": {"t2_s": 1e-8}}},
    }
    ids = {words: post(user.api, "/v1/experiments", request)["id"] for words, request in requests.items()}
    user.tab("History")
    for words, key in ids.items():
        user.shows(f'[data-id="{key}"]', words)
    expect(user.page.locator("#history-rows")).not_to_contain_text("Polarisation")


def test_design_upload_acquire_and_compare_at_x_band(visit):
    user = visit(rig="x-band")
    bump = user.snr()
    user.tab("Design")
    expect(user.page.get_by_label("Longest pulse (ns)")).to_have_attribute("placeholder", "70")
    user.unfold("Search")
    user.field("starts").fill("1")
    user.press("Run design")
    assert 0.1 < max(user.curves("pulse-plot").values()) <= 0.5
    user.shows("#pulse-plot", " W, B1 ")
    user.shows("#design-result th:has-text('τ')", "τ")
    user.shows("#map-plot .xtitle", "MHz")
    user.press("Use in the form")
    assert user.snr() > bump
    user.play()
    user.tab("Measure")
    user.press("Acquire")
    user.shows("#measure-result", "Agrees")
    user.shows("#measure-plot", "Time (ns)")
    user.press("Stop")
    user.shows("#awg-state", "Stopped")


def test_the_most_sensitive_sequence_brings_its_rate_into_the_form(visit):
    user = visit(rig="x-band")
    user.tab("Design")
    user.field("objective").select_option("sensitivity")
    user.field("max_echoes").fill("1")
    user.press("Run design")
    user.shows("#design-result th:has-text('Rate')", "Rate")
    user.shows("#design-result", "Spins/√Hz")
    user.press("Use in the form")
    design = user.api.get(f"/v1/designs/{user.stored('designs')[0]['id']}").json()
    assert user.snr() == pytest.approx(design["figures"]["snr"], rel=0.01)
    assert user.save()["sequence"]["repetition_rate_hz"] == pytest.approx(design["sequence"]["repetition_rate_hz"])
    assert design["sequence"]["repetition_rate_hz"] > 1000


def test_the_figures_of_a_lab_a_signed_echo_and_a_chirp(visit):
    user = visit(rig="x-band")
    figures = post(user.api, "/v1/previews", {"sequence": user.save()["sequence"]}, 200)["prediction"]
    user.shows("#predict-figures", f"SNR in 1 s{figures['snr'] * 700**0.5:.1f}")
    upright = float(re.search(r"∫Y dt = (\S+) ns", user.page.locator("#echo-area").text_content())[1])
    assert upright == pytest.approx(1e9 * figures["echoes"][0]["echo_y"], rel=0.01)
    user.field("sequence.kind").select_option("recovery")
    user.field("sequence.prepare.shape").select_option("wurst")
    user.field("sequence.prepare.sweep_hz").fill("150")
    user.shows("#predict-warnings", "Adiabaticity: Prepare 5")
    user.page.locator("#echo-part").get_by_role("button", name="Y", exact=True).click()
    signed = user.page.locator("#echo-plot").evaluate("plot => plot.data.at(-1).y.reduce((sum, y) => sum + y)")
    assert signed * upright < 0


def test_a_shot_that_is_not_predicted_is_shown_played_and_opened(visit):
    user = visit(rig="x-band")
    user.field("predict").uncheck()
    user.shows("#predict-figures", "not predicted")
    assert user.curves("shot-plot")["Q, Y"] > 0.4
    user.play()
    made = user.save()
    assert made["prediction"] is None
    user.field("predict").check()
    user.snr()
    assert user.save()["prediction"]["snr"] > 1
    user.open(made)
    expect(user.field("predict")).not_to_be_checked()
    user.shows("#history-rows", "Not predicted")
