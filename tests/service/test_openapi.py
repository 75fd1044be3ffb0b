"""The committed description of the interface. Write it anew with: python -m tests.service.test_openapi"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from tests.service.support import acquired, experiment, play, post, running, settled

COMMITTED = Path(__file__).parents[2] / "docs/openapi.json"


def outline(document):
    """Routes and fields. How a release of FastAPI spells the rest may vary."""
    routes = {
        f"{method} {path}": sorted(operation["responses"])
        for path, item in document["paths"].items()
        for method, operation in item.items()
    }
    fields = {
        (
            name.split("-")[0],
            field,
            json.dumps(spec.get("default")),
            field in schema.get("required", ()),
            spec.get("description"),
        )
        for name, schema in document["components"]["schemas"].items()
        for field, spec in schema.get("properties", {}).items()
    }
    return routes, fields


def test_the_committed_description_has_not_drifted(shared):
    assert outline(shared.get("/openapi.json").json()) == outline(json.loads(COMMITTED.read_text("utf-8")))


def test_every_success_is_typed_and_described(shared):
    for path, item in shared.get("/openapi.json").json()["paths"].items():
        for operation in item.values():
            assert operation.get("description"), path
            for status, response in operation["responses"].items():
                if status.startswith("2") and "application/json" in response.get("content", {}):
                    assert response["content"]["application/json"]["schema"], path


def test_every_example_works(client):
    document, body = client.get("/openapi.json").json(), play(client, experiment(client))
    ids, tried = {"<experiment id>": body["id"], "<dataset id>": acquired(client, averages=1000, seed=0)}, set()
    tuneup = settled(client, post(client, "/v1/tuneups", {}, 202)["id"])
    for path, item in document["paths"].items():
        schema = (
            item.get("post", {}).get("requestBody", {}).get("content", {}).get("application/json", {}).get("schema", {})
        )
        for part in [schema, *schema.get("oneOf", ()), *schema.get("anyOf", ())]:
            named = document["components"]["schemas"].get(part.get("$ref", "").split("/")[-1], part)
            for example in named.get("examples", ()):
                filled = {
                    name: ids.get(value, value) if isinstance(value, str) else value for name, value in example.items()
                }
                response = client.post(path.replace("{id}", (tuneup if "tuneups" in path else body)["id"]), json=filled)
                assert response.is_success, (path, response.text)
                tried.add(path)
    assert tried == {path for path, item in document["paths"].items() if "requestBody" in item.get("post", {})}


@pytest.mark.extras
def test_schemathesis_finds_no_server_error_and_no_answer_outside_the_schema(client, tmp_path):
    body = play(client, experiment(client))
    dataset = acquired(client, averages=100, seed=0)
    tuneup = settled(client, post(client, "/v1/tuneups", {}, 202)["id"])["id"]
    known = {"/v1/experiments/": body["id"], "/v1/datasets/": dataset, "/v1/tuneups/": tuneup}
    (tmp_path / "schemathesis.toml").write_text(
        "".join(
            f'[[operations]]\ninclude-path-regex = "^{prefix}.id./"\nparameters = {{ "path.id" = "{key}" }}\n'
            for prefix, key in known.items()
        )
    )
    phases = os.environ.get("ECHODRIVE_SCHEMATHESIS_PHASES", "examples,fuzzing")  # coverage adds some minutes
    checks = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
    options = f"--checks {checks} --max-examples 25 --seed 0 --phases {phases} --request-timeout 120"
    command = [sys.executable, "-c", "from schemathesis.cli import schemathesis; schemathesis()", "run"]
    done = subprocess.run(
        [*command, f"{client.base_url}/openapi.json", *options.split()],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=420,
    )
    print(done.stdout[-6000:])
    assert done.returncode == 0, done.stdout[-6000:] + done.stderr[-2000:]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, running(Path(folder)) as service:
        COMMITTED.write_text(
            json.dumps(service.get("/openapi.json").json(), indent=1, ensure_ascii=False) + "\n", "utf-8"
        )
