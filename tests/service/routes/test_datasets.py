"""Measured data over HTTP and from paths."""

import hashlib
import json

import numpy as np
import pytest

from pulses import InputError
from service.cli.files import read_paths
from tests.drivers.readers.test_instruments import VALUES, bes3t
from tests.service.support import post, running

RECORD = {"time_s": [0, 1e-6, 2e-6], "i": [1, 2, 3], "q": [4, 5, 6.5]}
SWEEP = b"7.1,-20,0\n7.2,0,180\n"


def upload(client, files, options=None, status=201):
    form = {} if options is None else {"options": options if isinstance(options, str) else json.dumps(options)}
    return post(client, "/v1/datasets", status=status, files=[("files", item) for item in files.items()], data=form)


def test_a_record_comes_back_as_it_was_sent(shared):
    stored = post(shared, "/v1/datasets", RECORD)
    path = f"/v1/datasets/{stored['id']}"
    assert (stored["shape"], stored["complex"]) == ([3], True)
    assert stored["axes"] == [{"name": "time", "unit": "s", "points": 3, "start": 0, "stop": 2e-6}]
    assert shared.get(path).json() == stored
    assert shared.get(f"{path}/data").json() == {"real": RECORD["i"], "imag": RECORD["q"]}
    assert shared.get(f"{path}/axes/0").json() == {"values": RECORD["time_s"]}
    assert shared.get(f"{path}/files/0").json() == RECORD
    for missing in (f"{path}/axes/1", f"{path}/files/-1", "/v1/datasets/none/data"):
        assert shared.get(missing).status_code == 404


def test_arrays_may_be_real_and_have_any_axes(shared):
    axes = [{"name": "shot", "unit": "index", "values": [0, 1]}, {"name": "f", "unit": "ghz", "values": [7, 8]}]
    stored = post(shared, "/v1/datasets", {"axes": axes, "real": [1, 2, 3, 4]})
    dataset = shared.bench.datasets.get(stored["id"])
    assert (dataset.values.dtype, dataset.values.tolist()) == (np.float64, [[1, 2], [3, 4]])
    assert dataset.axes[1].in_si()[0].tolist() == [7e9, 8e9]
    assert shared.get(f"/v1/datasets/{stored['id']}/data").json()["imag"] == [0] * 4


@pytest.mark.parametrize(
    ("body", "field"),
    [
        (json.dumps({**RECORD, "q": [1]}), "q"),
        (json.dumps({**RECORD, "i": [1, "2", 3]}), "i.1"),
        (json.dumps({**RECORD, "i": [1, float("nan"), 3]}), "i.1"),
        (json.dumps({**RECORD, "time_us": [1]}), "time_us"),
        (json.dumps({"axes": [{"name": "x", "unit": "ell", "values": [1]}], "real": [1]}), "axes.0.unit"),
        ("[1]", "body"),
        ("{", "body"),
    ],
)
def test_bad_json_names_the_field(shared, body, field):
    found = post(shared, "/v1/datasets", status=422, content=body, headers={"Content-Type": "application/json"})
    assert found["field"] == field


@pytest.mark.parametrize(
    ("options", "field"),
    [
        (None, "options.columns"),
        ({"columns": "db_deg"}, "options.axis_unit"),
        ({"columns": "polar"}, "options.columns"),
        ({"axis_unit": "ell"}, "options.axis_unit"),
        ({"colums": "db_deg"}, "options.colums"),
        ({"signal": 0}, "options.signal"),
        ("columns=db_deg", "options"),
    ],
)
def test_an_upload_names_the_option_that_settles_it(shared, options, field):
    assert upload(shared, {"sweep.csv": SWEEP}, options, 422)["field"] == field


def test_a_form_that_is_filled_in_wrongly_is_refused(shared):
    file = ("a.csv", SWEEP)
    for request, field in [
        ({"files": {"file": file}}, "file"),
        ({"files": {"files": (None, "a.csv")}}, "files"),
        ({"files": [("files", file)] * 2}, "files"),
        ({"files": {"options": (None, "{}")}}, "files"),
        ({"files": {"files": file}, "params": {"axis_unit": "ns"}}, "axis_unit"),
        ({"content": SWEEP}, "body"),
    ]:
        assert post(shared, "/v1/datasets", status=422, **request)["field"] == field
    assert "a.DTA" in upload(shared, {"a.DSC": bes3t()["a.DSC"]}, status=422)["detail"]


def test_files_and_values_outlast_a_restart(tmp_path):
    files = {name: data.encode() if isinstance(data, str) else data for name, data in bes3t().items()}
    with running(tmp_path) as client:
        first, stored = post(client, "/v1/datasets", RECORD), upload(client, files)
    with running(tmp_path) as client:
        path = f"/v1/datasets/{stored['id']}"
        assert client.get(f"{path}/data").json()["imag"] == VALUES.imag.ravel().tolist()
        for index, (name, data) in enumerate(files.items()):
            assert client.get(f"{path}/files/{index}").content == data
            digest = hashlib.sha256(data).hexdigest()
            assert stored["files"][index] == {"name": name, "size_bytes": len(data), "sha256": digest}
        page = client.get("/v1/datasets?limit=1").json()
        assert (page["total"], page["items"][0]["shape"]) == (2, [2, 3])
        assert client.get(f"/v1/datasets?before={page['next']}").json()["items"][0]["id"] == first["id"]


def test_a_file_name_stays_text_in_headers(shared):
    stored = upload(shared, {"runs/µ; <b>.html": SWEEP}, {"columns": "db_deg", "axis_unit": "GHz"})
    headers = shared.get(f"/v1/datasets/{stored['id']}/files/0").headers
    assert headers["content-disposition"] == "attachment; filename*=UTF-8''%C2%B5%3B%20%3Cb%3E.html"
    assert headers["content-type"] == "application/octet-stream"


def test_both_forms_of_request_are_in_the_schema(shared):
    content = shared.get("/openapi.json").json()["paths"]["/v1/datasets"]["post"]["requestBody"]["content"]
    assert "axis_unit" in content["multipart/form-data"]["schema"]["properties"]["options"]["properties"]
    forms = content["application/json"]["schema"]["oneOf"]
    assert [form["required"] for form in forms] == [["time_s", "i"], ["axes", "real"]]
    assert "$ref" not in json.dumps(content)


def test_paths_find_their_partners(tmp_path):
    for name, data in bes3t().items():
        (tmp_path / name.replace("DTA", "dta")).write_bytes(data.encode() if isinstance(data, str) else data)
    (tmp_path / "b.DTA").write_bytes(b"another run")
    for names in (["a.DSC"], ["a.dta"], ["a.DSC", "a.dta", "a.DSC"]):
        assert read_paths([tmp_path / name for name in names], []).values.tolist() == VALUES.tolist()
    faults = [
        ("b.DTA", [], "files"),
        ("c.csv", [], "files"),
        ("a.DSC", ["x=1"], "options.x"),
        ("a.DSC", ["x"], "--option"),
    ]
    for name, options, field in faults:
        with pytest.raises(InputError) as refusal:
            read_paths([tmp_path / name], options)
        assert refusal.value.field == field
