"""The service's stop switches off whatever hangs. tests/benchmarks/hanging.py measures how soon."""

import pytest

from drivers import AWG_MODELS
from tests.drivers.gateways import GATEWAYS
from tests.drivers.hangs import HANGS, STOP, lab_with
from tests.drivers.support import MODEL, in_background
from tests.service.support import play, post


@pytest.fixture(
    scope="module",
    params=[
        pytest.param((model, transport), marks=[pytest.mark.long] * (model != MODEL))
        for model in AWG_MODELS
        for transport in GATEWAYS
    ],
    ids="-".join,
)
def lab(request, tmp_path_factory):
    with lab_with(*request.param, tmp_path_factory.mktemp("lab")) as lab:
        yield lab


@pytest.mark.parametrize("hang", HANGS)
def test_stop_switches_off_and_ends_the_request_that_hangs(lab, hang, impatient):
    play(lab.client, lab.experiment)
    hanging = HANGS[hang](lab)
    assert lab.gateway.emulator.emitting
    assert in_background(post, lab.client, STOP, None, 200).result(60)["outputs_on"] is False
    if hanging:
        answer = hanging.result(60)
        assert answer.status_code == (409 if hang in ("upload", "start") else 200), answer.text
        assert not answer.json().get("outputs_on")
    assert not lab.gateway.emulator.emitting
