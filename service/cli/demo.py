"""A square and a bump Hahn echo through the real service, with a simulated AWG."""

import tempfile
from collections.abc import Callable
from typing import Any

import httpx

from pulses import preset
from service.app import create_app
from service.cli.background import serving

_PULSES = {"square": 1e-6, "bump": 3.9e-6}
"""The paper's two shapes, each with its duration in seconds."""
_ROWS: dict[str, Callable[[dict[str, Any]], str]] = {
    "pulse length (us)": lambda body: f"{body['sequence']['refocus']['duration_s'] * 1e6:.2f}",
    "peak drive (V)": lambda body: f"{body['waveform']['peak_volts']:.3f}",
    "single-shot SNR": lambda body: f"{body['prediction']['snr']:.2f}",
    "share of the ideal SNR": lambda body: f"{body['prediction']['snr'] / body['prediction']['ideal_snr']:.1%}",
    "peak echo field": lambda body: f"{body['prediction']['echoes'][0]['peak_field']:.2f}",
    "excited spins": lambda body: f"{body['prediction']['excited_spins']:.0f}",
    "spins for SNR 1": lambda body: f"{body['prediction']['min_spins']:.0f}",
    "samples in the shot": lambda body: str(body["waveform"]["samples"]),
    "samples in AWG memory": lambda body: str(body["waveform"]["stored_samples"]),
    "upload read back": lambda body: "equal" if body["upload"]["verified"] else "NOT VERIFIED",
}


def run_demo(say: Callable[[str], None]) -> None:
    """Predict and upload both echoes, and pass a table of their figures to `say`, line by line."""
    say("Starting the service. The first start compiles the solver, which can take a minute.")
    with tempfile.TemporaryDirectory() as folder, serving(create_app(preset("paper"), folder)) as client:
        results = {shape: _hahn_echo(client, shape, duration, say) for shape, duration in _PULSES.items()}
    say(f"\n{'Hahn echo, rig `paper`':26}" + "".join(f"{shape:>10}" for shape in results))
    for label, figure in _ROWS.items():
        say(f"{label:26}" + "".join(f"{figure(body):>10}" for body in results.values()))
    for shape, body in results.items():
        for warning in body["warnings"]:
            say(f"{shape}: {warning}")
    say(f"\nThe AWG was simulated ({results['bump']['upload']['identity']}), and its outputs stayed off.")


def _hahn_echo(client: httpx.Client, shape: str, duration_s: float, say: Callable[[str], None]) -> dict[str, Any]:
    def post(path: str, body: dict[str, Any] | None = None) -> Any:
        response = client.post(path, json=body).raise_for_status()
        say(f"POST {path} -> {response.status_code}")
        return response.json()

    pulse = {"shape": shape, "duration_s": duration_s}
    sequence = {"kind": "hahn", "tau_s": 50e-6, "window_s": 30e-6, "excite": pulse, "refocus": pulse}
    experiment = post("/v1/experiments", {"sequence": sequence})
    return {**experiment, "upload": post(f"/v1/experiments/{experiment['id']}/upload")}
