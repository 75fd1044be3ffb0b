"""The client's types say what the service's OpenAPI schema says."""

import pickle
from typing import Any, Optional, Union, get_args, get_origin

import numpy as np
import pytest

from echodrive_client import results
from echodrive_client.result import Result, fields_of

ANSWERS = {
    results.AwgStatus: "AwgStatus",
    results.Calibration: "Calibration",
    results.Comparison: "StoredComparison",
    results.Dataset: "StoredDataset",
    results.DerivedRig: "DerivedRig",
    results.Design: "StoredDesign",
    results.Dynamics: "ShotDynamics",
    results.Experiment: "Experiment",
    results.Job: "Job",
    results.Sweep: "SweepFigures",
    results.Trace: "EchoTrace",
    results.Tuneup: "Tuneup",
    results.Upload: "Upload",
    results.Waveform: "Waveform",
}
PLAIN = {str: {"string"}, bool: {"boolean"}, int: {"integer"}, float: {"number", "integer"}}


@pytest.fixture(scope="module")
def schemas(service):
    return service.get("/openapi.json").json()["components"]["schemas"]


def faults(hint, schema, schemas, place, met):
    """Each way in which a value of the schema could belie the hint. `met` collects the results on the way."""
    origin, inner = get_origin(hint), get_args(hint)
    if "$ref" in schema:
        schema = schemas[schema["$ref"].rpartition("/")[2]]
    kind = schema.get("type")
    if hint is Any or (origin is Union and kind == "null"):
        return
    if choices := schema.get("anyOf") or schema.get("oneOf"):
        for choice in choices:
            yield from faults(hint, choice, schemas, place, met)
    elif origin is Union:
        yield from faults(inner[0], schema, schemas, place, met)
    elif origin is list and kind == "array":
        yield from faults(inner[0], schema["items"], schemas, place, met)
    elif origin is tuple and len(schema.get("prefixItems", ())) == len(inner):
        for one, item in zip(inner, schema["prefixItems"], strict=True):
            yield from faults(one, item, schemas, place, met)
    elif origin is dict and kind == "object":
        if inner[1] is not Any:
            yield from faults(inner[1], schema["additionalProperties"], schemas, place, met)
    elif hint is np.ndarray and kind == "array":
        item = np.ndarray if schema["items"].get("type") == "array" else Optional[float]  # noqa: UP045
        yield from faults(item, schema["items"], schemas, place, met)
    elif origin is None and issubclass(hint, Result) and kind == "object":
        met.add(hint)
        for name, one in fields_of(hint).items():
            found = schema["properties"].get(name, {"type": "missing"})
            yield from faults(one, found, schemas, f"{place}.{name}", met)
    elif kind not in PLAIN.get(hint, ()):
        yield f"{place} is {kind}"


def kinds_under(base):
    return {one for child in base.__subclasses__() for one in (child, *kinds_under(child))}


def test_every_field_of_every_result_is_one_that_the_service_gives_with_that_type(schemas):
    met = set()
    assert [one for kind, name in ANSWERS.items() for one in faults(kind, schemas[name], schemas, name, met)] == []
    met |= {results.experiments.Field, results.TuneupResult}  # a base of two results, and an outcome with its id
    assert met == {one for one in kinds_under(Result) if one.__module__.startswith(results.__name__)}


def test_each_kind_of_mismatch_would_be_noticed(schemas):
    class Wrong(Result):
        identity: str
        simulated: float
        colour: str

    assert list(faults(Wrong, schemas["AwgStatus"], schemas, "", set())) == [
        ".identity is null",
        ".simulated is boolean",
        ".colour is missing",
    ]


def test_fields_of_a_later_service_are_kept_and_those_that_an_earlier_one_lacks_are_none(hahn):
    prediction = {name: value for name, value in hahn.prediction.raw.items() if name != "snr_per_root_s"}
    found = results.Experiment(hahn.raw | {"colour": "red", "prediction": prediction | {"luck": 7}})
    assert (found.raw["colour"], found.prediction.raw["luck"]) == ("red", 7)
    assert (found.prediction.snr, found.prediction.snr_per_root_s) == (hahn.prediction.snr, None)


def test_a_result_prints_briefly_and_can_go_to_another_process(hahn):
    assert hahn.id in repr(hahn)
    assert len(repr(hahn)) < 400
    assert pickle.loads(pickle.dumps(hahn)).timing.windows_s == hahn.timing.windows_s
