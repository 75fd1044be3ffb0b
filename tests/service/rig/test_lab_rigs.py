"""A rig in the lab's units through the service and the commands, and advice on a wrong field name."""

import pytest

from drivers import AWG_MODELS
from pulses import PRESETS, derive, preset
from service import load_rig
from service.cli.check import run_check
from service.cli.init import write_rig
from tests.cases import HAHN
from tests.service.support import experiment, post


def test_the_rig_shows_what_was_stated_and_what_follows(serve):
    client = serve({"spins": {"temperature_k": 0.35}})
    spins = client.get("/v1/rig").json()["spins"]
    assert (spins["temperature_k"], spins["count"]) == (0.35, 13500)
    assert spins["polarization"] == pytest.approx(0.4625, abs=1e-4)
    derived = client.get("/v1/rig/derived").json()
    assert derived["rig"]["spins"]["polarization"] == spins["polarization"]
    colder = post(client, "/v1/rig/derived", {"rig": {"spins": {"temperature_k": 0.01}}}, status=200)
    assert colder["purcell_time_s"] == pytest.approx(derived["purcell_time_s"] / 0.4625, rel=1e-3)
    stored = experiment(client, rig={"receiver": {"noise_temperature_k": 4}})
    post(client, f"/v1/experiments/{stored['id']}/upload", status=200)
    assert experiment(client, rig={**stored["rig"], "awg": {}})["prediction"]["snr"] == stored["prediction"]["snr"]


def test_a_sweep_runs_over_a_field_in_the_labs_units(shared):
    axis = {"fields": "rig.receiver.noise_temperature_k", "values": [0, 4 * 0.35034]}
    snr = post(shared, "/v1/sweeps", {"sequence": HAHN, "axes": [axis]}, status=200)["snr"]
    assert snr[0] / snr[1] == pytest.approx(3, rel=1e-4)


def test_a_contradiction_names_its_field(shared):
    body = {"sequence": HAHN, "rig": {"spins": {"temperature_k": 4, "polarization": 1}}}
    assert post(shared, "/v1/experiments", body, status=422)["field"] == "rig.spins.temperature_k"


@pytest.mark.parametrize(
    ("path", "advice"),
    [
        ("rig.spins.temperture_k", "did you mean temperature_k?"),
        ("rig.spins.temperature", "did you mean temperature_k?"),
        ("rig.spins.polarisation", "did you mean polarization?"),
        ("rig.spins.gfactor", "did you mean g_factor?"),
        ("rig.spins.offsets.centre_hz", "did you mean center_hz?"),
        ("sequence.excite.duraton_s", "did you mean duration_s?"),
        ("rig.spins.t2_us", "given in seconds"),
        ("sequence.tau_ns", "given in seconds"),
        ("rig.resonator.frequency_ghz", "given in hertz"),
        ("rig.spins.field_g", "given in millitesla"),
        ("rig.spins.temperature_c", "given in kelvin"),
        ("rig.spins.concentration_mm", "given in mol/l"),
        ("rig.line.power_kw", "given in watts"),
        ("rig.resonator.kappa_hz", None),
        ("rig.spins.linewidth_hz", None),
        ("rig.spins.linewidth_mt", None),
        ("rig.spins.t3_s", None),
        ("rig.spins.tm_s", None),
        ("rig.spins.coupling_factor", None),
        ("rig.spins.offsets.width", None),
        ("rig.receiver.temperature_k", None),
        ("rig.receiver.gain_db", None),
        ("rig.line.power_db", None),
        ("rig.line.min_pulse_s", None),
        ("rig.awg.gate_length_s", None),
        ("sequence.echos", None),
        ("sequence.repetition_time_s", None),
    ],
)
def test_advice_never_leads_to_another_quantity_or_unit(shared, path, advice):
    body = {"sequence": {"kind": "hahn", "tau_s": 50e-6}}
    *tables, name = path.split(".")
    table = body
    for step in tables:
        table = table.setdefault(step, {})
    table[name] = 1
    refusal = post(shared, "/v1/experiments", body, status=422)
    assert refusal["field"] == path
    assert advice in refusal["detail"] if advice else refusal["detail"].endswith("no such field here")
    assert "did you mean" not in refusal["detail"] or "did you mean" in advice


@pytest.mark.parametrize("name", PRESETS)
def test_init_starts_from_any_preset_on_any_model(tmp_path, name):
    write_rig(tmp_path / "own.toml", None, name)
    assert load_rig(tmp_path / "own.toml") == preset(name)
    for model in AWG_MODELS:
        write_rig(tmp_path / f"{model}.toml", model, name)
        rig = load_rig(tmp_path / f"{model}.toml")
        assert rig.awg.model == model
        assert derive(rig).b1_mt == pytest.approx(derive(preset(name)).b1_mt, rel=1e-3)


def test_check_shows_what_follows_from_the_rig():
    said = []
    assert run_check(preset("x-band"), said.append)
    assert all(figure in "\n".join(said) for figure in ("501 W", "1.76 mT", "10.1 ns", "5.03 ns", "Cooperativity"))
