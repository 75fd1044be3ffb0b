"""The top bar, with an emulator behind a VISA address in the place of real hardware."""

import pytest

from drivers import start_emulator
from tests.browser.support import expect

pytestmark = pytest.mark.extras


@pytest.fixture
def instrument():
    emulator = start_emulator("tek-awg5014")
    yield emulator
    emulator.close()


def test_real_hardware_starts_only_once_confirmed(instrument, visit):
    user = visit({"awg": {"resource": instrument.resource}})
    question = user.page.get_by_role("alertdialog")
    user.shows("#awg-badge", "Real hardware")
    user.press("Start")
    user.shows("#awg-messages", "Upload first")
    user.press("Upload")
    user.shows("#awg-loaded", "as in the form")
    user.field("sequence.tau_s").fill("60")

    for decline in (lambda: user.page.keyboard.press("Enter"), lambda: user.press("Stop")):
        user.press("Start")
        expect(question).to_contain_text("This is not what the form shows")
        decline()
        expect(question).to_have_count(0)
        user.shows("#awg-state", "Stopped")
    assert "start" not in [entry["action"] for entry in user.stored("awg/log")]

    user.press("Start")
    user.press("Switch on")
    user.shows("#awg-state", "Running")
    assert instrument.emitting
    user.tab("Measure")
    expect(user.button("Acquire")).to_have_count(0)
    user.press("Stop")
    user.shows("#awg-state", "Stopped")
    assert not instrument.emitting


def test_a_start_that_arrives_after_the_stop_is_stopped_too(visit):
    user = visit()
    user.refusals.add(409)  # the page may ask for the state while the late start is under way
    user.press("Upload")
    user.shows("#awg-loaded", "as in the form")
    held = []
    user.page.route("**/v1/awg/start", lambda route: held.append(route))
    with user.page.expect_request("**/v1/awg/start"):
        user.press("Start")
    with user.page.expect_response("**/v1/awg/stop"):
        user.press("Stop")
    with user.page.expect_response("**/v1/awg/stop"):
        held[0].continue_()
    assert [entry["action"] for entry in user.stored("awg/log")] == ["stop", "start", "stop", "upload"]
    assert user.api.get("/v1/awg").json()["outputs_on"] is False


def test_busy_and_unknown_are_never_shown_as_stopped(instrument, visit):
    user = visit({"awg": {"resource": instrument.resource, "profile": {"timeout_s": 1.0}}})
    user.refusals.update((409, 503))
    user.shows("#awg-state", "Stopped")
    user.page.route("**/v1/awg", lambda route: route.fulfill(status=409, json={"detail": "the AWG is busy"}))
    user.shows("#awg-state", "Busy")
    user.page.unroute("**/v1/awg")

    instrument.close()
    user.shows("#awg-state", "State unknown")
    user.shows("#awg-error", "The outputs may be on")
    user.press("Stop")
    user.shows("#awg-messages", "The stop is not confirmed")
    user.shows("#awg-badge", "Real hardware")
