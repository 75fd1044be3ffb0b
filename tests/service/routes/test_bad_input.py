"""Bad input gets problem details that name the field and the way out."""

import json
import re
import tracemalloc

import pytest

from service.refusals.invalid_input import PATTERNS_IN_WORDS
from tests.cases import BUMP, HAHN, TRAIN
from tests.service.support import post

JSON = {"Content-Type": "application/json"}
PULSE = {**BUMP, "angle_deg": 90}


def hahn(**changes):
    return {"sequence": {**HAHN, **changes}}


def rig(**changes):
    return {"sequence": HAHN, "rig": changes}


def custom(starts, windows=(), pulse=PULSE):
    pulses = [{"start_s": start, "pulse": pulse} for start in starts]
    return {"sequence": {"kind": "custom", "pulses": pulses, "windows": list(windows)}}


REFUSED = [
    (hahn(tau_s=float("nan")), "sequence.tau_s", "finite"),
    (hahn(tau_s=float("inf")), "sequence.tau_s", "finite"),
    (hahn(tau_s=-5e-5), "sequence.tau_s", "not -5e-05"),
    (hahn(tau_s="50e-6"), "sequence.tau_s", "number"),
    (hahn(tau_s=True), "sequence.tau_s", "number"),
    (hahn(tau_s=50), "sequence.tau_s", "50e-6"),
    (hahn(tau_s=2e-6), "sequence.tau_s", "overlap"),
    (hahn(window_s=99e-6), "sequence.window_s", "at most 96.1 µs"),
    (hahn(window_s=30), "sequence.window_s", "overlaps"),
    (hahn(window_s=1e-9), "sequence", "two samples"),
    (hahn(tau=5e-5), "sequence.tau", "did you mean tau_s"),
    (hahn(echoes=3), "sequence.echoes", "no such field"),
    (hahn(kind="han"), "sequence.kind", "'hahn'"),
    (hahn(excite={"shape": "sinc"}), "sequence.excite.shape", "'bump'"),
    (hahn(excite={"duration_s": 4}), "sequence.excite.duration_s", "4e-6"),
    (hahn(refocus={"duration_s": 1e-6}), "sequence.refocus.duration_s", "shortest duration that fits is 3.8"),
    (hahn(excite={"shape": "field", "duration_s": 1e-6, "x": [1, 2, 0]}), "sequence.excite", "zero at the first"),
    (hahn(excite={"shape": "drive", "duration_s": 1e-6, "i_volts": [0.7]}), "sequence.excite", "scale it by 0.713"),
    (hahn(excite={"shape": "drive", "duration_s": 1, "i_volts": [0], "q_volts": [0, 0]}), "sequence.excite", "has 2"),
    ({"sequence": {"kind": "hahn"}}, "sequence.tau_s", "required"),
    ({"sequence": {"tau_s": 5e-5}}, "sequence.kind", "required"),
    ({"sequence": {"kind": "hahn", "tau_s": 1e-6}}, "sequence.tau_s", "overlap"),
    ({"sequence": {**TRAIN, "echoes": 10**9}}, "sequence.echoes", "10000"),
    ({"sequence": {**TRAIN, "echoes": 2.5}}, "sequence.echoes", "integer"),
    ({"sequence": HAHN, "relaxaton": False}, "relaxaton", "did you mean relaxation"),
    ({}, "sequence", "required"),
    ([], "body", "object"),
    (custom([0, 2e-6]), "sequence.pulses.1.start_s", "overlaps sequence.pulses.0"),
    (custom([0], [{"start_s": 1e-6, "duration_s": 1e-5}]), "sequence.windows.0.start_s", "overlaps"),
    (custom([0, 50]), "sequence.pulses.1.start_s", "seconds"),
    (custom([0], pulse=BUMP), "sequence.pulses.0.pulse.angle_deg", "needs its angle"),
    (rig(awg={"resource": "simulated"}), "rig.awg.resource", "server's rig file"),
    (rig(awg={"model": "tek"}), "rig.awg.model", "tek-awg5014"),
    (rig(awg={"sample_rate_hz": 5e9}), "rig.awg.sample_rate_hz", "1.2 GHz"),
    (rig(awg={"max_volts": 5}), "rig.awg.max_volts", "2.25 V"),
    (rig(awg={"profile": {"memory": 1}}), "rig.awg.profile", "memory_samples"),
    (rig(spins={"count": -1}), "rig.spins.count", "greater than 0"),
    (rig(spins={"cuont": 1}), "rig.spins.cuont", "did you mean count"),
    (rig(spins={"coupling_spread": 30}), "rig.spins.coupling_spread", "equal to 1"),
    (rig(spins={"offsets": {"width_hz": float("nan")}}), "rig.spins.offsets.width_hz", "finite"),
    (rig(spins={"t2_s": 1700}), "rig.spins", "twice t1_s"),
    (rig(spins=3), "rig.spins", "dictionary"),
    (rig(resonator={"kappa_per_s": None}), "rig.resonator", "exactly one"),
    ({**rig(line={"drive_per_volt": 1.3}), **hahn(excite={})}, "sequence.excite", "no 90° bump pulse fits"),
    (rig(spins={"count": 1e25}), "sequence", "time steps"),
    (hahn(tau_s=0.45) | {"solver": "stepping"}, "sequence", "limit"),
]


@pytest.mark.parametrize(
    ("body", "field", "words"), REFUSED, ids=[f"{field}-{k}" for k, (_, field, _) in enumerate(REFUSED)]
)
def test_it_is_refused_by_name_before_much_is_allocated(shared, body, field, words):
    tracemalloc.start()
    response = shared.post("/v1/experiments", content=json.dumps(body), headers=JSON)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    problem = json.loads(response.text, parse_constant=pytest.fail)
    assert (response.status_code, response.headers["content-type"]) == (422, "application/problem+json")
    assert (problem["status"], problem["field"]) == (422, field)
    assert words in problem["detail"]
    assert peak < 30e6


def test_the_refusal_of_a_short_pulse_carries_a_duration_that_works(shared):
    problem = shared.post("/v1/experiments", json=hahn(refocus={"duration_s": 1e-6})).json()
    assert (problem["value"], problem["limit"]) == (1e-6, 0.5)
    assert shared.post("/v1/experiments", json=hahn(refocus={"duration_s": problem["shortest_duration_s"]})).is_success


@pytest.mark.parametrize(
    ("method", "path", "options", "status", "words"),
    [
        ("POST", "/v1/experiments", {"content": "{sequence", "headers": JSON}, 422, "not JSON"),
        ("POST", "/v1/experiments", {"content": '{"\\ud800": 1}', "headers": JSON}, 422, "string"),
        ("POST", "/v1/experiments", {"content": b'{"\xff": 1}', "headers": JSON}, 422, "not JSON"),
        ("POST", "/v1/experiments", {"content": b'{"\xed\xa0\x80": 1}', "headers": JSON}, 422, "surrogate"),
        ("POST", "/v1/experiments", {"content": "[" * 100_000, "headers": JSON}, 422, "nested"),
        ("POST", "/v1/datasets", {"content": "[" * 40 + "]" * 40, "headers": JSON}, 422, "nested"),
        ("POST", "/v1/sweeps", {"content": "[" + "[]," * 500_000 + "1]", "headers": JSON}, 422, "lists, objects"),
        ("POST", "/v1/designs", {"json": {"goal": "echo", "name": "a/b"}}, 422, "letters, digits"),
        ("PATCH", "/v1/designs/nothing", {"json": {"name": " a"}}, 422, "begins with a letter"),
        ("POST", "/v1/experiments", {"data": {"a": "b"}}, 422, "Content-Type"),
        ("POST", "/v1/experiments", {"content": b" " * 17_000_000, "headers": JSON}, 413, "limit"),
        ("GET", "/v1/experiments/nothing", {}, 404, "no experiment"),
        ("POST", "/v1/experiments/nothing/upload", {}, 404, "no experiment"),
        ("GET", "/v1/experiments/nothing/waveform?format=xls", {}, 422, "'csv'"),
        ("GET", "/v1/experiments/nothing/waveform?fromat=csv", {}, 422, "fromat"),
        ("GET", "/v1/jobs/nothing", {}, 404, "no job"),
        ("GET", "/v1/nothing", {}, 404, "/v1/nothing"),
        ("GET", "/v1/awg/start", {}, 405, "GET"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_every_other_error_is_problem_details_too(shared, method, path, options, status, words):
    response = shared.request(method, path, **options)
    assert (response.status_code, response.headers["content-type"]) == (status, "application/problem+json")
    assert words in response.json()["detail"]


def test_a_long_body_is_refused_in_the_same_words_as_a_short_one(shared):
    for body in (hahn(tau=5e-5), hahn(excite={"shape": "sinc"}), [], None):
        short, long = (
            post(shared, "/v1/experiments", status=422, content=json.dumps(body) + " " * spaces, headers=JSON)
            for spaces in (0, 100_000)
        )
        assert short == long


def test_every_pattern_has_plain_words(shared):
    def with_patterns(schema, name=None):
        if isinstance(schema, dict):
            if "pattern" in schema:
                yield name
            for key, part in schema.items():
                for field, inner in part.items() if key == "properties" else [(name, part)]:
                    yield from with_patterns(inner, field)
        for part in schema if isinstance(schema, list) else ():
            yield from with_patterns(part, name)

    assert set(with_patterns(shared.get("/openapi.json").json())) == set(PATTERNS_IN_WORDS)


def test_a_lone_surrogate_is_refused_by_name_on_every_route(shared):
    for template, item in shared.get("/openapi.json").json()["paths"].items():
        for method, operation in item.items():
            if "{" in template:
                path = re.sub(r"{\w+}", "%ED%A0%80", template)
                assert shared.request(method, f"{path}?%ED%A0%80=%ED%A0%80").status_code in (404, 422), template
            for body, field in [(b'{"dataset_id": "\\ud800"}', "dataset_id"), (b'{"a": [{"\\udfff": 1}]}', "a.0")]:
                if "requestBody" in operation:
                    found = shared.request(method, template, content=body, headers=JSON).json()
                    assert (found.get("field"), "surrogate" in found["detail"]) == (field, True), template
    form = {"files": {"files": ("a.csv", b"1,2")}, "data": {"options": '{"signal": "\\ud800"}'}}
    assert post(shared, "/v1/datasets", status=422, **form)["field"] == "options.signal"
