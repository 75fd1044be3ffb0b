"""A scan on the page, from its range to the fitted T2."""

import pytest

from tests.browser.support import expect

pytestmark = pytest.mark.extras


def test_a_decay_is_entered_predicted_measured_fitted_and_reopened(visit):
    user = visit({"spins": {"count": 2000, "coupling_spread": 0, "t2_s": 2e-4, "offsets": {"width_hz": 1e6}}})
    user.refusals.add(422)
    user.field("sequence.phase_cycle").select_option("two-step")
    user.field("scan.what").select_option("tau")
    user.field("scan.points").fill("10")
    user.field("scan.tau.to").fill("210")
    user.field("scan.tau.from").fill("1")
    expect(user.remark("scan.points")).to_contain_text("Point 0")
    user.field("scan.tau.from").fill("30")
    assert user.snr() == pytest.approx(user.curves("scan-plot")["SNR"], rel=0.01)
    assert user.page.locator("#scan-plot").bounding_box()["height"] > 200
    user.shows("#scan-pass", "10 points take 20 shots")

    user.play()
    user.tab("Measure")
    user.press("Acquire")
    user.shows("#measure-result", "The curve agrees")
    curves = user.curves("measure-plot")
    assert curves["Echo measured"] == pytest.approx(curves["Echo predicted"], rel=0.2)

    user.tab("Calibrate")
    user.field("kind").select_option("t2")
    user.press("Fit")
    user.shows("#calibrate-result", "Intrinsic t2")
    assert user.stored("calibrations")[0]["values"]["t2_s"] == pytest.approx(2e-4, rel=0.15)

    user.field("scan.what").select_option("")
    user.shows("#awg-loaded", "Not what the form shows")
    user.open(user.stored("experiments")[0])
    user.shows("#awg-loaded", "as in the form")
    expect(user.field("scan.tau.to")).to_have_value("210")
