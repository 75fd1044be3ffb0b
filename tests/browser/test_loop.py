"""The work at the spectrometer, from the first edit to a calibrated rig."""

import re

import numpy as np
import pytest

from tests.browser.support import expect

pytestmark = pytest.mark.extras


def test_edit_design_upload_start_acquire_compare_stop(visit):
    user = visit()
    user.shows("#awg-badge", "Simulated")
    first = user.snr()
    user.field("sequence.tau_s").fill("62,5")
    bump = user.snr()
    assert 0.9 * first < bump < first
    assert user.curves("shot-plot")["Q, Y"] <= user.curves("shot-plot")["Limit"] == 0.5
    echoes = user.curves("echo-plot")
    assert echoes["Square"] < echoes["These pulses"] < echoes["Ideal"]
    assert user.stored("experiments") == []

    user.tab("Design")
    user.field("name").fill("pair 1")
    user.press("Run design")
    user.shows("#design-progress", "Iteration")
    assert user.curves("map-plot")["heatmap"] > 0.99
    user.press("Use in the form")
    assert user.snr() > 1.15 * bump

    user.play()
    (stored,) = user.stored("experiments")
    state = user.api.get("/v1/awg").json()
    assert (state["experiment_id"], state["outputs_on"]) == (stored["id"], True)
    assert stored["snr"] == pytest.approx(user.stored("designs")[0]["snr"])

    user.tab("Measure")
    user.press("Acquire")
    user.shows("#measure-result", "Measured SNR")
    curves = user.curves("measure-plot")
    assert curves["I residual"] < 0.7 * max(curves["I predicted"], curves["Q predicted"])
    (listed,) = user.stored(f"experiments/{stored['id']}/comparisons")
    assert user.api.get(f"/v1/comparisons/{listed['id']}").json()["ratio"]["value"] == pytest.approx(1, abs=0.1)

    user.field("sequence.tau_s").fill("70")
    user.shows("#awg-loaded", "Not what the form shows")
    user.press("Stop")
    user.shows("#awg-state", "Stopped")
    assert user.api.get("/v1/awg").json()["outputs_on"] is False

    user.tab("History")
    user.page.locator("#history-rows button").click()
    user.press("Open in the form")
    user.shows("#awg-loaded", "as in the form")
    expect(user.field("sequence.excite.shape").locator(":checked")).to_have_text("pair 1 (excite)")


def test_a_design_outlives_a_reload_and_can_be_cancelled_and_deleted(visit):
    user = visit()
    user.tab("Design")
    user.field("objective").select_option("rotation")
    user.unfold("Search")
    user.field("starts").fill("1000")
    user.press("Run design")
    user.shows("#design-progress", "Iteration")
    user.page.reload()
    user.tab("Design")
    user.press("Cancel")
    user.shows("#design-messages", "Cancelled")
    assert user.curves("map-plot")["heatmap"] > 0.5
    (design,) = user.stored("designs")
    assert design["stopped"] == "cancelled"
    user.press("Use to refocus")
    assert user.snr() > 0
    expect(user.field("sequence.refocus.shape")).to_have_value(f"design:{design['id']}:")

    user.refusals.add(422)
    user.tab("Design")
    user.press("Delete")
    user.shows("#questions", "The form uses it")
    user.answer("Delete")
    expect(user.remark("sequence.refocus.shape")).to_contain_text("No design has")
    expect(user.page.locator("#design-maps")).to_be_hidden()
    assert user.stored("designs") == []


def test_a_dropped_file_asks_for_its_unit_and_calibrates_the_form(visit):
    user = visit()
    user.refusals.add(422)
    delays = np.linspace(20, 1500, 60)
    heights = np.exp(-2 * delays / 800) + np.random.default_rng(0).normal(0, 0.002, 60)
    text = "".join(f"{delay:.3f},{height:.5f}\n" for delay, height in zip(delays, heights, strict=True))
    name = "<img src=x onerror=alert(1)>.csv"
    script = "([n, t]) => { const d = new DataTransfer(); d.items.add(new File([t], n)); return d; }"
    user.tab("Calibrate")
    user.page.dispatch_event("#calibrate", "drop", {"dataTransfer": user.page.evaluate_handle(script, [name, text])})
    expect(user.field("options.axis_unit")).to_have_attribute("aria-invalid", "true")
    user.field("options.axis_unit").fill("µs")
    user.press("Read again")
    user.shows("#calibrate-messages", name)
    assert user.page.locator("main img").count() == 0

    user.field("kind").select_option("t2")
    user.press("Fit")
    expect(user.remark("axis")).to_contain_text("tau or")
    user.field("axis").select_option("tau")
    user.press("Fit")
    assert user.curves("calibrate-plot")["residual"] < 0.01
    before = user.snr()
    user.press("Apply to the form")
    assert float(user.field("rig.spins.t2_s").input_value()) == pytest.approx(0.8, rel=0.02)
    assert user.snr() < before


def test_a_wrong_rig_is_compared_and_fitted_and_its_records_are_deleted(visit):
    user = visit({"simulator": {"resonator": {"detuning_hz": 40e3}}})
    user.play()
    user.tab("Measure")
    user.page.locator('#acquire-form [name="averages"]').fill("2e4")
    user.press("Acquire")
    user.shows("#measure-result", "Another shape")
    user.page.locator("#measure-result li", has_text="resonator.detuning_hz =").get_by_role("button").click()
    assert float(user.field("rig.resonator.detuning_hz").input_value()) == pytest.approx(40, rel=0.3)
    user.press("Back to the server's rig")
    user.shows("#measure-result li:first-child", "resonator.detuning_hz = ")
    user.tab("Calibrate")
    user.field("kind").select_option("rig")
    user.field("free.drive_per_volt").uncheck()
    user.press("Fit")
    user.press("Apply to the form")
    assert float(user.field("rig.resonator.detuning_hz").input_value()) == pytest.approx(40, rel=0.1)

    user.press("Delete")
    user.answer("Delete")
    user.shows("#calibration-list", "None yet")
    assert user.stored("calibrations") == []

    user.refusals.add(409)
    user.tab("Measure")
    (dataset,) = user.stored("datasets")
    user.press("Delete the dataset")
    user.answer("Delete")
    user.shows("#measure-messages", user.api.delete(f"/v1/datasets/{dataset['id']}").json()["detail"][1:])

    user.field("dataset_id").select_option("")
    user.tab("History")
    user.page.locator("#history-rows button").click()
    user.page.locator("#history-detail button.link").click()
    user.press("Delete the comparison")
    user.answer("Delete")
    user.shows("#measure-messages", "Deleted the comparison")

    user.press("Delete the dataset")
    user.page.keyboard.press("Enter")
    expect(user.button("Delete the dataset")).to_be_enabled()
    assert user.stored("datasets") == [dataset]
    user.press("Delete the dataset")
    user.answer("Delete")
    expect(user.field("dataset_id")).to_have_text("None yet")
    expect(user.field("dataset_id")).to_be_focused()
    assert user.stored("datasets") == []


def test_history_downloads_and_deletes(visit):
    user = visit()
    user.save()
    with user.page.expect_download() as saved:
        user.press("Waveform CSV")
    (stored,) = user.stored("experiments")
    assert (
        saved.value.path().read_bytes() == user.api.get(f"/v1/experiments/{stored['id']}/waveform?format=csv").content
    )

    user.tab("History")
    user.page.locator("#history-rows button").click()
    with user.page.expect_download() as saved:
        user.press("HDF5")
    assert saved.value.path().read_bytes().startswith(b"\x89HDF")
    user.press("Delete")
    user.answer("Delete")
    expect(user.page.locator("#history-rows tr")).to_have_count(0)
    assert user.stored("experiments") == []


def test_the_api_docs_work_offline(visit):
    user = visit(path="/docs")
    user.page.locator(".opblock-summary", has_text="/v1/previews").click()
    user.press(re.compile("Try it out"))
    user.press("Execute")
    user.shows(".live-responses-table tbody .response-col_status", "200")


def test_a_mistake_in_describing_a_record_is_named_and_mended_with_one_press(visit):
    user = visit()
    user.play()
    user.tab("Measure")
    user.press("Acquire")
    user.shows("#measure-result", "Agrees")
    user.page.locator('#compare-form [name="time_offset_s"]').fill("-25")
    user.press("Compare")
    user.shows("#measure-result li:first-child", "time_offset_s = ")
    user.press("Try it")
    user.shows("#measure-result", "Agrees")
