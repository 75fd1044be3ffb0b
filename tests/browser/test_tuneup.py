"""The tune-up's panel."""

import re

import numpy as np
import pytest

from drivers import start_emulator
from pulses import preset
from service import load_rig
from service.rig.mistuned import mistuned
from tests.browser.support import expect
from tests.service.support import post, settled

pytestmark = pytest.mark.extras


def begun(visit):
    user = visit({"simulator": mistuned(preset("paper")).simulator})
    user.tab("Tune-up")
    user.press("Begin a tune-up")
    user.shows("#tuneup-next", "Next: 1.")
    return user, user.stored("tuneups")[0]["id"]


def actions(user):
    return [entry["action"] for entry in user.api.get("/v1/awg/log?limit=500").json()["items"]]


def test_on_the_simulator_it_runs_to_its_end_when_asked_and_across_a_reload(visit, tmp_path):
    user, key = begun(visit)
    assert "start" not in actions(user)
    user.press("One step")
    user.shows("#tuneup-next", "Next: 2.")
    user.page.reload()
    user.shows("#tuneup-next", "Next: 2.")
    expect(user.page.locator("#tuneup-steps .main-svg").first).to_be_visible()
    assert (actions(user).count("start"), user.api.get("/v1/awg").json()["outputs_on"]) == (1, False)

    user.press("Run on the simulator")
    expect(user.page.locator("#tuneup-result")).to_contain_text(re.compile("Done|Failed|not taken"), timeout=900_000)
    done = settled(user.api, key)
    assert (done["state"], done["error"], user.api.get("/v1/awg").json()["outputs_on"]) == ("done", None, False)
    expect(user.page.locator("#tuneup-steps .js-plotly-plot")).to_have_count(done["progress"]["records"])
    user.shows("#tuneup-result table", "resonator.kappa_per_s")
    with user.page.expect_download() as download:
        user.press("Download the rig file")
    download.value.save_as(tmp_path / "tuned.toml")
    assert load_rig(tmp_path / "tuned.toml").resonator.kappa == pytest.approx(1.4 * 9.8e5, rel=0.02)
    user.press("Use the rig and the sequence")
    user.shows("#predict-figures .value >> nth=0", re.compile(r"^3\."))  # the stated rig's echo has 4.2
    assert user.snr() == pytest.approx(done["result"]["predicted_snr"], rel=0.02)


def test_with_files_it_plays_on_clicks_alone_and_a_bad_record_can_be_sent_again(visit, tmp_path):
    user, key = begun(visit)
    user.refusals = {409}
    user.unfold("With your own digitiser")
    user.press("Start it")
    user.shows("#tuneup-messages", "Upload first")
    user.press("Upload it")
    user.shows("#awg-loaded", "which the tune-up asks for")
    assert "start" not in actions(user)
    user.press("Start it")
    user.shows("#awg-state", "Running")
    good = post(user.api, "/v1/simulator/acquire", {"averages": settled(user.api, key)["next"]["averages"]}, 200)
    user.press("Stop")
    signal = np.array([good["i"], good["q"]])
    most = 0.3 * np.abs(signal).max()
    for name, values, area, words in (
        ("clipped.csv", signal.clip(-most, most), "result", "was not taken"),
        ("good.csv", signal, "next", "Next: 2."),
    ):
        table = np.column_stack([good["time_s"], *values])
        np.savetxt(tmp_path / name, table, delimiter=",", header="Time (s),I,Q", comments="")
        user.page.locator("#tuneup input[type=file]").set_input_files(tmp_path / name)
        user.shows("#tuneup-messages", f"Read {name}")
        user.press("Send the record")
        user.shows(f"#tuneup-{area}", words)
    user.press("Cancel the tune-up")
    user.answer("Cancel it")
    user.shows("#tuneup-result", "Cancelled")
    expect(user.button("Begin a tune-up")).to_be_visible()
    user.press("Delete the tune-up")
    user.answer("Delete")
    user.shows("#tuneup-messages", "Deleted the tune-up")
    user.shows("#tuneup-list", "None yet")
    expect(user.page.locator("#tuneup-steps .plot")).to_have_count(0)
    assert (user.stored("tuneups"), len(user.stored("datasets"))) == ([], 2)


def test_stop_ends_the_run_on_the_simulator_and_its_record_is_not_used(visit):
    user, key = begun(visit)
    held = []
    user.page.route("**/v1/simulator/acquire", lambda route: held.append(route))
    user.press("Run on the simulator")
    user.shows("#awg-state", "Running")
    user.press("Stop")
    expect(user.button("Run on the simulator")).to_be_visible()
    found = settled(user.api, key)["next"]["number"], actions(user).count("start"), user.stored("datasets")
    assert (found, user.api.get("/v1/awg").json()["outputs_on"]) == ((1, 1, []), False)


def test_on_real_hardware_it_never_plays_by_itself(visit):
    with start_emulator("tek-awg5014") as instrument:
        user = visit({"awg": {"resource": instrument.resource}})
        user.tab("Tune-up")
        user.press("Begin a tune-up")
        user.press("Upload it")
        user.shows("#awg-loaded", "which the tune-up asks for")
        expect(user.button(re.compile("Run on the simulator|One step"))).to_have_count(0)
        user.press("Start it")
        user.shows("#questions", "the experiment that the tune-up asks for")
        assert not instrument.emitting
        user.answer("Switch on")
        user.shows("#awg-state", "Running")
        assert instrument.emitting
        user.press("Stop")
        user.shows("#awg-state", "Stopped")
