"""What is typed reaches the service exactly, and what is wrong comes back to its field."""

import json
import os
import shutil
import subprocess
import sys
from typing import get_args

import pytest

from pulses.spec import AnySequence
from tests.browser.support import expect
from tests.service.support import post

pytestmark = pytest.mark.extras

KEY = "correct-horse-battery"


def test_every_kind_is_sent_in_si_units_and_outlives_a_reload(visit):
    user = visit()
    user.field("sequence.tau_s").fill("33,3")
    user.unfold("Rig changes")
    user.field("rig.resonator.detuning_hz").fill("−1.1")
    user.field("rig.spins.coupling_spread").fill("0")
    steps = [
        ({"kind": "cpmg"}, {"echoes": "3"}, {"kind": "cpmg", "echoes": 3, "tau_s": 33.3e-6}),
        ({"kind": "recovery", "method": "saturation"}, {"repeats": "2"}, {"repeats": 2, "wait_s": 100e-6}),
        ({"kind": "nutation", "nutate.shape": "level"}, {"nutate.duration_s": "0.7", "nutate.i_volts": ",25"}, {}),
        ({"phase_cycle": "two-step"}, {}, {"kind": "nutation", "phase_cycle": "two-step"}),
    ]
    for choices, texts, expected in steps:
        for name, choice in choices.items():
            user.field(f"sequence.{name}").select_option(choice)
        for name, text in texts.items():
            user.field(f"sequence.{name}").fill(text)
        assert user.snr() > 0
        found = user.save()
        assert found["sequence"] | expected == found["sequence"]
    assert (found["sequence"]["nutate"]["duration_s"], found["sequence"]["nutate"]["i_volts"]) == (0.7e-6, [0.25])
    assert found["rig"]["resonator"]["detuning_hz"] == -1100
    user.page.reload()
    again = user.save()
    assert (again["sequence"], again["rig"]) == (found["sequence"], found["rig"])


def test_a_fault_stands_beside_its_field_with_its_fix(visit):
    user = visit()
    user.refusals.add(422)
    user.field("sequence.tau_s").fill("50")
    good = user.snr()
    user.field("sequence.tau_s").fill("50 kHz")
    expect(user.remark("sequence.tau_s")).to_contain_text("takes a time")
    user.field("sequence.tau_s").fill("2")
    expect(user.remark("sequence.tau_s")).to_contain_text("“τ” must be at least")
    user.field("sequence.tau_s").fill("50,000")
    expect(user.remark("sequence.tau_s")).to_have_text("Read with a decimal comma, as 50.")
    user.field("sequence.refocus.duration_s").fill("1")
    expect(user.remark("sequence.refocus.duration_s")).to_contain_text("max_volts")
    user.press("Upload")
    user.shows("#awg-messages", "Refocusing pulse: Length")
    user.page.locator("#awg-messages").get_by_role("button", name="Refocusing pulse: Length").click()
    expect(user.field("sequence.refocus.duration_s")).to_be_focused()
    user.press("Use 3.832 µs")
    assert user.snr() == good
    expect(user.remark("sequence.refocus.duration_s")).to_be_empty()


def test_a_late_answer_is_dropped_and_a_busy_service_is_waited_for(visit):
    user = visit()
    user.refusals.add(429)
    user.snr()
    held = []
    answers = iter([held.append, lambda route: route.fulfill(status=429, json={"detail": "busy"})])
    user.page.route("**/v1/previews", lambda route: next(answers, lambda later: later.continue_())(route))
    with user.page.expect_request("**/v1/previews"):
        user.field("sequence.tau_s").fill("400")
    with user.page.expect_event("requestfailed") as dropped:
        user.field("sequence.tau_s").fill("100")
    held[0].continue_()
    assert dropped.value.post_data_json["sequence"]["tau_s"] == 400e-6
    sequence = {"kind": "hahn", "tau_s": 100e-6, "repetition_rate_hz": 20}
    expected = post(user.api, "/v1/previews", {"sequence": sequence}, 200)
    assert user.snr() == round(expected["prediction"]["snr"], 2)


def test_an_experiment_from_a_script_opens_unchanged(visit):
    user = visit()
    user.refusals.add(409)  # the page may ask for the state during the script's upload
    pulses = [{"start_s": 0, "pulse": {"shape": "square", "duration_s": 1e-6, "angle_deg": 90}}]
    custom = {"kind": "custom", "pulses": pulses, "windows": [{"start_s": 1e-6, "duration_s": 15e-6}]}
    sampled = {"shape": "drive", "duration_s": 2e-6, "i_volts": [0.1, 0.2], "phase_deg": 10}
    hahn = {"kind": "hahn", "tau_s": 40e-6, "excite": sampled, "phase_cycle": [{"phases_deg": [0, 90]}]}
    rig = {
        "resonator": {"linewidth_hz": 150e3},
        "spins": {"t2_s": None, "offsets": {"shape": "gaussian", "width_hz": 1e6}},
    }
    for sequence in (custom, hahn):
        made = post(user.api, "/v1/experiments", {"sequence": sequence, "rig": rig})
        post(user.api, f"/v1/experiments/{made['id']}/upload", status=200)
        user.shows("#awg-loaded", "Not what the form shows")
        user.open(made)
        user.shows("#awg-loaded", "as in the form")


def test_the_key_is_asked_for_and_kept_out_of_addresses_and_snippets(visit):
    user = visit(api_key=KEY)
    user.refusals.add(401)
    for key, title in (("wrong", "needs its API key"), (KEY, "refused")):
        user.shows("#questions", title)
        user.page.get_by_role("textbox", name="API key").fill(key)
        user.page.keyboard.press("Enter")
    assert user.snr() > 0
    with user.page.expect_download() as download:
        user.press("Echo CSV")
    assert download.value.path().read_text().startswith("time_s,x,y")

    user.press("Python")
    script = user.page.get_by_label("The request").input_value()
    environment = os.environ | {"ECHODRIVE_API_KEY": KEY}
    done = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True, timeout=300)
    assert round(float(done.stdout.split()[1]), 2) == user.snr()
    assert KEY not in script + "".join(user.requests) + json.dumps(user.page.context.storage_state())


@pytest.mark.skipif(not shutil.which("sh"), reason="needs a POSIX shell")
def test_text_stays_text_in_snippets_and_plots(visit, tmp_path):
    user = visit()
    user.snr()
    text = "a'b\"c $(touch x) `touch x` %PATH% ^&|\\\n<a href='/'>µ😀</a>"
    body = {"name": text, "list": [None, True, 1e-7]}
    script = "async ([name, body]) => (await import('./page/lib/snippets.js'))[name]('http://x/', body, false)"
    command = 'curl() { printf %s "$5"; }\n' + user.page.evaluate(script, ["curlForSh", body])
    echoed = subprocess.run(["sh", "-c", command], cwd=tmp_path, capture_output=True, timeout=60).stdout
    assert json.loads(echoed) == body
    assert not set(user.page.evaluate(script, ["curlForCmd", body])) & set("%^&|<>\n")

    drawing = """async (text) => {
        const { drawFit } = await import('./page/lib/plots.js');
        drawFit(document.getElementById('echo-plot'), text, [0, 1], [[text, [0, 1], [0, 1]]], 'fitted');
    }"""
    user.page.evaluate(drawing, "<a href='/'>here</a>")
    user.shows("#echo-plot .xtitle", "<a href='/'>here</a>")


def test_the_tabs_work_by_keyboard_and_the_page_fits_a_small_screen(visit):
    user = visit()
    user.page.set_viewport_size({"width": 1366, "height": 620})
    user.snr()
    user.page.get_by_role("tab", name="Predict").focus()
    for name in ("design", "measure", "calibrate", "tuneup", "rig", "history", "predict"):
        user.page.keyboard.press("ArrowRight")
        expect(user.page.locator(f"#{name}")).to_be_visible()
        expect(user.button("Stop")).to_be_in_viewport(ratio=1)
    expect(user.button("Python")).to_be_in_viewport(ratio=1)


def test_every_kind_has_a_field_for_all_that_it_specifies_and_predicts_as_it_starts(visit):
    user = visit()
    for kind in get_args(AnySequence):
        user.field("sequence.kind").select_option(kind.model_fields["kind"].default)
        assert user.snr() > 0
        names = user.page.locator("#editor [name^='sequence.']").evaluate_all("all => all.map((one) => one.name)")
        assert {name.split(".")[1] for name in names} >= set(kind.model_fields)


def test_the_form_shows_what_goes_with_the_choices_in_the_order_of_play(visit):
    user = visit()
    user.field("sequence.kind").select_option("recovery")
    titles = ["Sequence", "Preparing pulse", "Exciting pulse", "Refocusing pulse", "Shot", "Scan"]
    expect(user.page.locator("#editor legend:visible")).to_have_text(titles)
    expect(user.field("sequence.echoes")).to_have_count(0)
    expect(user.field("sequence.spacing_s")).to_have_count(0)
    user.field("sequence.method").select_option("saturation")
    expect(user.page.get_by_label("Their spacing (µs)")).to_be_visible()


def test_the_initial_state_and_the_ports_are_sent_and_opened(visit):
    user = visit()
    assert user.save()["sequence"]["initial_state"] == "steady"
    user.field("sequence.initial_state").select_option("equilibrium")
    user.unfold("Rig changes")
    texts = {"resonator.coupling_fraction": "80", "resonator.input_fraction": "5", "spins.t2_train_s": "5"}
    for name, text in texts.items():
        user.field(f"rig.{name}").fill(text)
    user.snr()
    made = user.save()
    assert made["sequence"]["initial_state"] == "equilibrium"
    assert (made["rig"]["resonator"]["input_fraction"], made["rig"]["spins"]["t2_train_s"]) == (0.05, 5e-3)
    user.field("sequence.initial_state").select_option("saturated")
    user.open(made)
    expect(user.field("sequence.initial_state")).to_have_value("equilibrium")
