"""Large uploads, which are parsed in another process."""

import io
import json
import subprocess
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from drivers import ReadOptions, UnreadableFile, read_dataset
from pulses import InputError
from service.operations.budget import Budget
from service.operations.uploads import parsing, read_files, split_json, supervised
from service.refusals import Abandoned
from tests.effort import long
from tests.service.support import post

JSON = {"Content-Type": "application/json"}
TABLE = b"time (s),I,Q\n" + b"".join(b"%de-9,%d.5,-%d\n" % (k, k % 7, k % 5) for k in range(2000))


@pytest.fixture
def children(monkeypatch):
    """Every upload counts as large. Gives the processes that were started."""
    started, start = [], subprocess.Popen

    def noted(*arguments, **options):
        started.append(start(*arguments, **options))
        return started[-1]

    monkeypatch.setattr(supervised, "LARGE_BYTES", 0)
    monkeypatch.setattr(supervised.subprocess, "Popen", noted)
    return started


def read_table(table=TABLE):
    return read_files({"a.csv": io.BytesIO(table)}, ReadOptions())


def test_another_process_reads_the_same_as_this_one(children):
    found, expected = read_table(), read_dataset({"a.csv": TABLE})
    np.testing.assert_array_equal(found.values, expected.values)
    np.testing.assert_array_equal(found.axes[0].values, expected.axes[0].values)
    assert (found.axes[0].unit, found.format, found.warnings) == ("s", expected.format, expected.warnings)
    assert len(children) == 1


@pytest.mark.long
def test_its_refusal_names_the_option(children):
    with pytest.raises(UnreadableFile) as refusal:
        read_table(b"7.1,-20,0\n7.2,0,180\n")
    assert refusal.value.option == "columns"


def test_it_is_ended_when_the_client_goes(children):
    def gone():
        raise Abandoned

    with Budget().task(gone, 0), pytest.raises(Abandoned):
        read_table()
    assert children[0].returncode not in (None, 0)


def test_it_is_ended_when_it_outgrows_its_estimate_and_the_budget(children, monkeypatch):
    monkeypatch.setattr(supervised, "_PROCESS_BYTES", 0)
    with Budget(5_000_000).task(lambda: None, 0), pytest.raises(InputError, match="npz"):
        read_table()
    assert children[0].returncode not in (None, 0)


def test_a_table_that_cannot_fit_is_refused_before_it_is_parsed(children):
    with Budget(150_000_000).task(lambda: None, 0), pytest.raises(InputError, match="budget is 150 MB"):
        read_table(b"1,2\n" * 1_000_000)
    assert not children


@settings(max_examples=25)
@given(
    st.lists(st.floats(-1e30, 1e30) | st.integers(-(10**20), 10**20), min_size=1, max_size=8),
    st.text('[]{}",\\a1é', max_size=8),
    st.sampled_from([None, 1]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_long_lists_come_out_as_json_itself_reads_them(numbers, name, indent, encoding):
    data = {"name": name * 4000, "short": numbers, "axes": [{"values": numbers * (12_000 // len(numbers))}]}
    outline, arrays = split_json(io.BytesIO(json.dumps(data, indent=indent, ensure_ascii=False).encode(encoding)))
    assert (outline["name"], outline["short"]) == (data["name"], numbers)
    assert arrays[outline["axes"][0]["values"]].tolist() == [float(value) for value in data["axes"][0]["values"]]


@pytest.mark.parametrize("bad", ["null", "NaN", "1e31", '"2"', "true", "", "1 2", "01"])
@pytest.mark.parametrize("index", [0, 29_999])
def test_a_bad_value_in_a_long_list_is_named_by_its_place(shared, bad, index):
    cells = ["0.25"] * 30_000
    body = f'{{"time_s": [0], "i": [{",".join([*cells[:index], bad, *cells[index + 1 :]])}]}}'
    found = post(shared, "/v1/datasets", status=422, content=body, headers=JSON)
    assert (found["field"], bad in found["detail"]) == (f"i.{index}", True)


def test_a_long_body_that_is_cut_short_is_refused():
    body = json.dumps({"i": [0.25] * 30_000}).encode()[:-9]
    assert "truncated" in parsing.parse({"most_bytes": 1000}, [body])[0]["refusal"]


@pytest.mark.parametrize("points", [30_000, long(1_000_000)])
def test_a_json_record_takes_a_small_multiple_of_its_size(shared, points):
    record = dict(zip(("time_s", "i", "q"), np.random.default_rng(0).normal(size=(3, points)).tolist(), strict=True))
    body = json.dumps(record).encode()
    tracemalloc.start()
    stored = post(shared, "/v1/datasets", content=body, headers=JSON)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3 * len(body) + 4e6
    path = f"/v1/datasets/{stored['id']}"
    assert shared.get(f"{path}/data").json() == {"real": record["i"], "imag": record["q"]}
    assert shared.get(f"{path}/files/0").content == body
