"""What goes wrong between the client and the service is said in plain words."""

import pickle
import shutil
import socket
import subprocess

import httpx
import numpy as np
import pytest

from echodrive_client import Client, ServiceError, Unreachable
from tests.client.support import SHORT, connect
from tests.service.support import launched

KEY = "a-key-of-enough-letters"


@pytest.fixture
def deaf():
    """A socket of our own that refuses connections until it is told to listen, and never answers. And its address."""
    with socket.socket() as own:
        own.bind(("127.0.0.1", 0))
        yield own, f"http://127.0.0.1:{own.getsockname()[1]}"


def test_a_refusal_has_the_field_the_value_and_the_limit(client, service):
    sequence = {**SHORT, "refocus": {"shape": "bump", "duration_s": 1e-6}}
    problem = service.post("/v1/experiments", json={"sequence": sequence}).json()
    with pytest.raises(ServiceError) as raised:
        client.experiment(sequence)
    error = pickle.loads(pickle.dumps(raised.value))
    assert (error.status, error.field) == (422, "sequence.refocus.duration_s")
    assert (error.value, error.limit, str(error)) == (problem["value"], problem["limit"], problem["detail"])
    assert error.problem["shortest_duration_s"] > 1e-6


def test_a_service_that_is_absent_or_silent_gives_a_plain_message(deaf):
    own, url = deaf
    with pytest.raises(Unreachable, match=f"cannot be reached at {url}; check that `echodrive serve` runs"):
        Client(url).rig()
    own.listen()
    with pytest.raises(Unreachable, match=r"did not answer GET /v1/rig within 0\.1 s"):
        Client(url, timeout_s=0.1).rig()


@pytest.mark.parametrize(("status", "kind"), [(200, Unreachable), (302, ServiceError), (404, ServiceError)])
def test_another_program_at_the_address_is_recognised(client, intercept, status, kind):
    intercept("/v1/rig", lambda send: httpx.Response(status, text="<html>"))
    with pytest.raises(kind, match="not as echodrive does"):
        client.rig()


def test_a_download_that_is_cut_short_gives_no_arrays(client, hahn, intercept):
    intercept("/trace", lambda send: httpx.Response(200, content=send().content[:-50]))
    with pytest.raises(Unreachable, match="incomplete"):
        client.trace(hahn)


def test_a_proxy_in_the_environment_gets_no_call(service, deaf, monkeypatch):
    for name in ("http_proxy", "all_proxy", "no_proxy"):
        for spelt in (name, name.upper()):
            monkeypatch.setenv(spelt, "" if name == "no_proxy" else deaf[1])
    with pytest.raises(httpx.ConnectError):
        httpx.get(f"{service.base_url}/health")
    assert connect(service).rig()["awg"]


def test_a_busy_service_is_asked_again_but_not_for_ever(client, intercept):
    busy = [True] * 32
    refusal = {"headers": {"Retry-After": "0"}, "json": {"status": 429, "detail": "busy"}}
    intercept("/v1/rig", lambda send: httpx.Response(429, **refusal) if busy and busy.pop() else send())
    with pytest.raises(ServiceError, match="busy"):
        client.rig()
    assert client.rig()["awg"]


def test_the_key_comes_from_the_argument_or_the_environment_and_is_never_shown(serve, monkeypatch):
    service = serve(api_key=KEY)
    monkeypatch.delenv("ECHODRIVE_API_KEY", raising=False)
    with pytest.raises(ServiceError, match="API key") as raised:
        connect(service).rig()
    assert raised.value.status == 401
    client = connect(service, api_key=KEY + "\n")
    with client.playing(client.experiment(SHORT, predict=False)):
        assert KEY not in repr(client)
    monkeypatch.setenv("ECHODRIVE_API_KEY", KEY)
    assert connect(service).rig()
    with pytest.raises(ValueError, match="ASCII") as raised:
        connect(service, api_key=KEY + "µ")
    assert KEY not in str(raised.value)


@pytest.mark.long
@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl to make a certificate")
def test_a_self_signed_certificate_is_trusted_only_when_it_is_given(tmp_path):
    make = "openssl req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out cert.pem -days 1 -subj /CN=test -addext"
    subprocess.run([*make.split(), "subjectAltName=IP:127.0.0.1"], cwd=tmp_path, check=True, capture_output=True)
    with launched(tmp_path, "--tls-cert", "cert.pem", "--tls-key", "key.pem") as (_, url):
        assert Client(url, certificate=tmp_path / "cert.pem").rig()
        with pytest.raises(Unreachable, match="give the client its file"):
            Client(url).rig()


def test_numpys_values_are_sent_as_numbers(client):
    train = {**SHORT, "kind": "cpmg", "tau_s": np.float64(50e-6), "echoes": np.int32(2)}
    assert len(client.experiment(train, predict=np.False_).timing.windows_s) == 2


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda client: client.experiment({**SHORT, "tau_s": np.nan}), "sequence.tau_s holds NaN"),
        (
            lambda client: client.experiment({**SHORT, "tau_s": np.array([1j])}),
            "sequence.tau_s.0 is of the type complex",
        ),
        (lambda client: client.upload(SHORT), "has stored, or its id"),
        (lambda client: client.get_experiment(".."), "has stored, or its id"),
        (lambda client: client.get_experiment("../awg"), "(?i)not found|no "),
        (lambda client: client.call("GET", "v1/rig"), "begin with a slash"),
        (lambda client: Client("localhost:8000"), "must begin with http"),
    ],
)
def test_bad_input_is_named(client, call, words):
    with pytest.raises((TypeError, ValueError, ServiceError), match=words):
        call(client)
