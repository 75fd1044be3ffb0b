"""Chirps and offsets in the form."""

import pytest

pytestmark = pytest.mark.extras


def test_a_chirp_at_an_offset_is_sent_in_hertz_and_opens_again(visit):
    user = visit()
    user.field("sequence.tau_s").fill("150")
    for place, shape in (("excite", "wurst"), ("refocus", "sech")):
        user.field(f"sequence.{place}.shape").select_option(shape)
        user.field(f"sequence.{place}.sweep_hz").fill("-0.6 MHz")
    user.field("sequence.refocus.adiabaticity").fill("2")
    user.field("sequence.refocus.offset_hz").fill("20")
    assert user.snr() > 0
    found = user.save()
    refocus = found["sequence"]["refocus"]
    assert refocus | {"shape": "sech", "sweep_hz": -6e5, "adiabaticity": 2, "offset_hz": 2e4} == refocus
    user.field("sequence.refocus.shape").select_option("bump")
    user.open(found)
    assert user.save()["sequence"] == found["sequence"]
