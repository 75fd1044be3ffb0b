"""The ways in which a call to a playing AWG can hang under the service, for the tests and for the benchmark.

Each of ``HANGS`` takes a ``Lab`` and brings one about. It returns the request that hangs, if there is one.
"""

from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from drivers import start_emulator
from service import load_rig
from tests.drivers.gateways import GATEWAYS
from tests.drivers.support import PATIENT, in_background, until
from tests.service.support import experiment, running

DEPLOY = Path(__file__).parents[2] / "deploy"
STATUS, START, STOP = "/v1/awg", "/v1/awg/start", "/v1/awg/stop"


@dataclass
class Lab:
    """A client of the service, the gateway through which the service reaches its AWG, and an experiment."""

    client: object
    gateway: object
    experiment: dict


@contextmanager
def lab_with(model, transport, folder):
    """Every timeout of the driver is an hour long, so nothing but a stop can end a call that hangs."""
    with start_emulator(model) as emulator, GATEWAYS[transport](emulator) as gateway:
        changes = {"awg": {"resource": gateway.resource, "profile": PATIENT}, "spins": {"coupling_spread": 0}}
        with running(
            folder, load_rig(DEPLOY / f"{model}.toml").merged(changes).model_dump(exclude_none=True)
        ) as client:
            yield Lab(client, gateway, experiment(client, {"kind": "hahn", "tau_s": 50e-6}))


def _stalled(lab, method, path, *, links=1, after_commands=0):
    emulator = lab.gateway.emulator
    for _ in range(links):
        emulator.inject("stall", after_commands=after_commands)
    request = in_background(lab.client.request, method, path)
    until(lambda: not emulator.faults.waiting)
    return request


def _connecting(lab):
    gateway = lab.gateway
    gateway.hanging.clear()
    gateway.hangs_at.add("connect")
    gateway.close_links()
    until(lambda: lab.client.bench.owner.awg._session.link is None)
    request = in_background(lab.client.get, STATUS)
    until(gateway.hanging.is_set)
    gateway.hangs_at.clear()
    return request


HANGS = {
    "question": lambda lab: _stalled(lab, "GET", STATUS),
    "upload": lambda lab: _stalled(lab, "POST", f"/v1/experiments/{lab.experiment['id']}/upload"),
    "start": lambda lab: _stalled(lab, "POST", START, after_commands=5),  # in its read-back
    "connecting": _connecting,
    "earlier stop": lambda lab: _stalled(lab, "POST", STOP, links=2),  # the old link, and the new one after it
    "this stop": lambda lab: lab.gateway.emulator.inject("stall", after_commands=1),
    "closed link": lambda lab: lab.gateway.close_links(),
    "silent link": lambda lab: lab.gateway.silence_links(),
}
