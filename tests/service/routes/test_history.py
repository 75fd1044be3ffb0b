"""What the page needs to fit a rig and to tell experiments apart."""

from itertools import permutations

import pytest

from pulses import PRESETS, preset
from service import create_app
from service.cli.background import serving
from service.rig.awg import WIRING
from service.rig.sources import changed_rig, changes_from
from tests.service.support import experiment, post, running

X_BAND = preset("x-band")
SERVERS_OWN = {"awg": {"resource", *WIRING}}


def test_the_changes_between_any_two_presets_make_one_of_the_other():
    for server, rig in permutations(map(preset, PRESETS), 2):
        again = changed_rig(server, changes_from(server, rig))
        assert again.model_dump(exclude=SERVERS_OWN) == rig.model_dump(exclude=SERVERS_OWN)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"resonator": {"quality_factor": 300}},
        {"resonator": {"kappa_per_s": 1e8}, "spins": {"temperature_k": 10, "t2_s": None}},
        {"spins": {"count": X_BAND.spins.count, "offsets": {"center_hz": 0}}},
        {"spins": {"conversion_mt_per_root_w": 0.1}, "receiver": {"noise_temperature_k": 100}},
        {"spins": {"nutation": {"pi_s": 4e-8}, "offsets": {"shape": "lorentzian"}}, "line": {"drive_per_volt": 1e16}},
    ],
)
def test_the_changes_hold_what_was_stated_and_nothing_that_follows_from_it(changes):
    assert changes_from(X_BAND, X_BAND.merged(changes)) == changes


def test_a_listed_experiment_is_outlined_against_the_rig_that_the_server_has_now(tmp_path):
    drive = {"shape": "drive", "duration_s": 2e-6, "i_volts": [0.1, 0.2]}
    table = {"couplings_hz": [400, 450], "weights": [1, 1]}
    with running(tmp_path) as client:
        train = {"kind": "cpmg", "tau_s": 30e-6, "echoes": 2, "excite": drive}
        made = experiment(client, train, rig={"spins": {"coupling_spread": table}})
    with running(tmp_path, {"spins": {"t1_s": 2}}) as client:
        (listed,) = client.get("/v1/experiments").json()["items"]
        changes = client.get(f"/v1/experiments/{made['id']}/rig-changes").json()
        assert client.get("/v1/experiments/absent/rig-changes").status_code == 404
    outline = listed["outline"]
    assert (outline["pulses"], outline["echoes"], outline["sequence"]["tau_s"]) == (3, 2, 30e-6)
    assert outline["sequence"]["refocus"] == made["sequence"]["refocus"]
    assert outline["sequence"]["excite"]["i_volts"] == "a table"
    assert outline["rig_changes"] == {"spins": {"t1_s": 3, "coupling_spread": dict.fromkeys(table, "a table")}}
    assert changes == {"spins": {"t1_s": 3, "coupling_spread": table}}


def test_the_suggestion_follows_the_changes(shared):
    own = shared.get("/v1/rig/suggested").json()
    assert experiment(shared, own["sequence"])["sequence"]["refocus"]["duration_s"] == own["pi_pulse_s"]
    slow = {"spins": {"coupling_hz": 5, "t1_s": 1e4}}
    found = post(shared, "/v1/rig/suggested", {"rig": slow}, 200)
    assert found["sequence"]["tau_s"] > found["pi_pulse_s"] > 10 * own["pi_pulse_s"]
    assert found["sequence"]["repetition_rate_hz"] < 0.01


def test_a_long_pulse_at_the_measured_power_has_the_b1_of_the_measured_pi_pulse(tmp_path):
    """The rig says that π takes 32 ns at 50 W, which is B1 = h / (2 g µB · 32 ns) = 0.5565 mT."""
    pulse = {"shape": "drive", "duration_s": 200e-9, "i_volts": [0.5 * (50 / 501.19) ** 0.5]}
    with serving(create_app(X_BAND, tmp_path)) as client:
        sequence = {"kind": "custom", "pulses": [{"start_s": 0, "pulse": pulse}]}
        found = post(client, "/v1/previews", {"sequence": sequence, "rig": {"spins": {"count": 1}}}, 200)
    assert found["waveform"]["peak_power_w"] == pytest.approx(50, rel=1e-3)
    assert found["waveform"]["peak_b1_mt"] == pytest.approx(0.5565, rel=1e-3)
    field = max(map(abs, map(complex, found["field"]["real"], found["field"]["imag"])))
    assert found["b1_mt_per_field"] * field == pytest.approx(0.5565, rel=1e-3)
