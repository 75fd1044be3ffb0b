"""A custom sequence as lists of pulses and windows."""

import pytest

from tests.browser.support import expect
from tests.service.support import post

pytestmark = pytest.mark.extras


def test_it_starts_as_the_last_sequence_and_is_edited_item_by_item(visit):
    user = visit()
    user.refusals.add(422)
    hahn = user.snr()
    user.field("sequence.kind").select_option("custom")
    assert user.snr() == hahn

    user.press("Add a pulse")
    expect(user.field("sequence.pulses.2.start_s")).to_be_focused()
    user.field("sequence.pulses.2.start_s").fill("1")
    expect(user.remark("sequence.pulses.2.start_s")).to_contain_text("overlaps pulse 1,")
    user.field("sequence.pulses.2.start_s").fill("40,5")
    user.field("sequence.pulses.2.pulse.shape").select_option("square")
    user.field("sequence.pulses.2.pulse.phase_deg").fill("45")
    user.press("Remove pulse 2")
    user.press("Add a window")
    user.field("sequence.windows.1.start_s").fill("-3")
    expect(user.remark("sequence.windows.1.start_s")).to_contain_text("0 µs, not -3 µs")
    user.field("sequence.windows.1.start_s").fill("70")
    user.press("Remove window 1")
    for kind in ("hahn", "custom"):
        user.field("sequence.kind").select_option(kind)

    sequence = user.save()["sequence"]
    first, second = sequence["pulses"]
    assert (first["start_s"], first["pulse"]["angle_deg"], second["start_s"]) == (0, 90, 40.5e-6)
    assert second["pulse"] | {"shape": "square", "angle_deg": 180, "phase_deg": 45} == second["pulse"]
    assert sequence["windows"] == [{"start_s": 70e-6, "duration_s": 20e-6}]
    user.page.reload()
    assert user.save()["sequence"] == sequence


def test_what_cannot_be_typed_is_kept_as_opened(visit):
    user = visit()
    sampled = [{"shape": "drive", "duration_s": 1e-6, "i_volts": [0.01, level]} for level in (0.02, 0.03)]

    def opened(count):
        pulses = [{"start_s": 2e-6 * k, "pulse": sampled[k % 2]} for k in range(count)]
        made = post(user.api, "/v1/experiments", {"sequence": {"kind": "custom", "pulses": pulses}})
        user.open(made)
        return made["sequence"]

    few = opened(2)
    user.shows("#predict-warnings", "pulse 1: this pulse states no angle")
    user.press("Remove pulse 1")
    expect(user.button("Remove pulse 1")).to_have_count(0)
    assert user.save()["sequence"]["pulses"] == few["pulses"][1:]

    many = opened(65)
    expect(user.button("Add a pulse")).to_have_count(0)
    user.field("sequence.repetition_rate_hz").fill("5")
    assert user.save()["sequence"] == many | {"repetition_rate_hz": 5}
