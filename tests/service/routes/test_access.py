"""Keys, and other sites' pages."""

import shutil
import ssl
import subprocess

import httpx
import pytest
from starlette.testclient import TestClient

from pulses import InputError, preset
from service import create_app
from service.refusals import StoreError
from tests.service.cli.test_cli import run
from tests.service.support import experiment, launched, post, running

KEY = "a-key-for-this-test-only"
BEARER = {"Authorization": f"Bearer {KEY}"}


def test_with_a_key_every_route_of_the_interface_needs_it(tmp_path, caplog):
    with running(tmp_path, api_key=KEY) as client:
        paths = client.get("/openapi.json").json()["paths"]
        guarded = [(method, path) for path, item in paths.items() for method in item if path != "/health"]
        for method, path in guarded:
            for header in ({}, {"Authorization": f"Bearer {KEY}x"}, {"Authorization": KEY}):
                response = client.request(method, path.replace("{", "").replace("}", ""), headers=header)
                assert (response.status_code, response.headers["www-authenticate"]) == (401, "Bearer"), path
        assert len(guarded) > 30
        assert client.get("/health").is_success
        assert KEY not in client.get("/v1/rig", headers=BEARER).raise_for_status().text + caplog.text


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "http://elsewhere.invalid"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Host": "rebound.invalid", "Origin": "http://rebound.invalid"},
        {"Host": "127.0.0.1.rebound.invalid"},
    ],
    ids=str,
)
def test_another_sites_page_cannot_start_the_awg(client, headers):
    post(client, f"/v1/experiments/{experiment(client)['id']}/upload", status=200)
    for method in ("POST", "OPTIONS"):
        response = client.request(method, "/v1/awg/start", headers=headers)
        assert response.status_code == 403
        assert not any(name.startswith("access-control") for name in response.headers)
    assert not client.bench.owner.awg.emulator.emitting
    own = {"Origin": str(client.base_url), "Sec-Fetch-Site": "same-origin"}
    assert post(client, "/v1/awg/start", status=200, headers=own)["running"]


def test_a_listed_name_is_accepted_and_another_pc_without_a_key_is_not(tmp_path):
    app = create_app(preset("paper"), tmp_path, host_names=["Bench.invalid"])
    with TestClient(app, base_url="http://bench.invalid", client=("127.0.0.1", 1)) as local:  # no sockets here
        assert local.get("/v1/rig").status_code == 200
        assert (
            TestClient(app, base_url="http://bench.invalid", client=("192.0.2.1", 1)).get("/v1/rig").status_code == 403
        )


@pytest.mark.long
def test_another_address_needs_a_key_and_a_weak_key_is_refused(tmp_path, monkeypatch):
    monkeypatch.delenv("ECHODRIVE_API_KEY", raising=False)
    done = run(tmp_path, "serve", "--host", "192.0.2.1", "--data-dir", "data")
    assert (done.returncode, list(tmp_path.iterdir())) == (2, [])
    assert "needs an API key" in done.stderr
    with pytest.raises(InputError, match="at least 16"):
        create_app(preset("paper"), tmp_path, api_key="short")


@pytest.mark.extras
@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl to make a certificate")
def test_tls_and_a_key_file_by_flags(tmp_path):
    make = "openssl req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out cert.pem -days 1 -subj /CN=test -addext"
    subprocess.run([*make.split(), "subjectAltName=IP:127.0.0.1"], cwd=tmp_path, check=True, capture_output=True)
    (tmp_path / "api-key").write_text(KEY + "\n", encoding="utf-8-sig")
    with (
        launched(tmp_path, "--tls-cert", "cert.pem", "--tls-key", "key.pem", "--api-key-file", "api-key") as (
            _,
            address,
        ),
        httpx.Client(verify=ssl.create_default_context(cafile=tmp_path / "cert.pem"), trust_env=False) as client,
    ):
        statuses = [client.get(f"{address}/v1/rig", headers=headers).status_code for headers in (BEARER, {})]
    assert (address[:6], statuses) == ("https:", [200, 401])
    assert KEY not in (tmp_path / "log.txt").read_text()


def test_a_second_service_on_a_folder_is_refused_until_the_first_ends(tmp_path):
    with running(tmp_path), pytest.raises(StoreError, match="another echodrive"):
        create_app(preset("paper"), tmp_path)
    with running(tmp_path) as client:
        assert client.get("/health").is_success
