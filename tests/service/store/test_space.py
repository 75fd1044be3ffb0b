"""Large values in pieces, and the space that they take."""

import os
import shutil
import sqlite3
import tempfile
import threading
import zipfile
from contextlib import closing, suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from service.refusals import DiskFull, NotFound
from service.store import FILE_NAME, Database, database as module
from service.store.folder import SPARE_NAME
from tests.service.support import post, running

PIECE = 100_000
NOISE = np.random.default_rng(0).bytes(10 * PIECE)
SMALL_DISK = os.environ.get("ECHODRIVE_SMALL_DISK")
"""A folder on a file system of 20 to 1000 MB that the tests may fill, such as a tmpfs."""


@pytest.fixture(autouse=True, scope="module")
def small_pieces():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(module, "PIECE_BYTES", PIECE)
        yield


def put(database, key, value):
    database.put("datasets", id=key, created="", summary="{}", body="{}", arrays=value, originals=b"")


def count_pieces(database):
    with database.transaction() as connection:
        return connection.execute("SELECT count(*) FROM pieces").fetchone()[0]


@settings(max_examples=15)
@given(
    st.sampled_from([0, 1, PIECE - 1, PIECE, PIECE + 1, 3 * PIECE]),
    st.booleans(),
    st.integers(0, 3 * PIECE),
    st.integers(0, 3 * PIECE),
)
def test_a_value_reads_back_from_any_place_whether_in_pieces_or_in_its_row(
    tmp_path_factory, size, split, start, length
):
    database, value = Database(tmp_path_factory.mktemp("store")), NOISE[:size]
    put(database, "a", iter([value[:7], value[7:]]) if split else value)
    file = database.open("datasets", "a", "arrays")
    assert file.read() == value
    file.seek(start)
    assert file.read(length) == value[start : start + length]


def test_another_write_gets_in_between_the_pieces_of_a_large_one(tmp_path):
    database, logged = Database(tmp_path), threading.Event()

    def stream():
        yield NOISE
        database.put("actions", 0, id="start", created="", summary="{}")
        logged.set()
        with pytest.raises(NotFound):
            database.open("datasets", "a", "arrays")
        yield NOISE

    put(database, "a", stream())
    assert logged.is_set()
    assert database.open("datasets", "a", "arrays").read() == 2 * NOISE


def test_a_write_that_fails_or_is_killed_leaves_no_pieces(tmp_path):
    database, crashed = Database(tmp_path), tmp_path / "crashed"
    put(database, "kept", iter([NOISE[: PIECE + 1]]))
    size = database.path.stat().st_size

    def stream():
        yield NOISE
        crashed.mkdir()
        shutil.copy(database.path, crashed)
        raise TimeoutError

    with pytest.raises(TimeoutError):
        put(database, "a", stream())
    restarted = Database(crashed)
    assert count_pieces(restarted) == 12
    restarted.tidy()
    for store in (database, restarted):
        assert (count_pieces(store), store.path.stat().st_size) == (2, size)
        assert store.open("datasets", "kept", "arrays").read() == NOISE[: PIECE + 1]


def record(points=40_000):
    return {"time_s": list(range(points)), "i": np.random.default_rng(0).normal(size=points).tolist()}


@pytest.mark.parametrize("format_1", [False, True])
def test_deleting_gives_the_space_back(tmp_path, format_1):
    if format_1:
        with zipfile.ZipFile(Path(__file__).parents[2] / "data/store-format-1.zip") as archive:
            archive.extract(FILE_NAME, tmp_path)
    with running(tmp_path) as client:
        empty = (tmp_path / FILE_NAME).stat().st_size
        first, second = (post(client, "/v1/datasets", record())["id"] for _ in range(2))
        full = (tmp_path / FILE_NAME).stat().st_size
        assert client.delete(f"/v1/datasets/{first}").status_code == 204
        assert (tmp_path / FILE_NAME).stat().st_size - empty == pytest.approx((full - empty) / 2, rel=0.05)
        assert client.get(f"/v1/datasets/{second}/data").json()["real"] == record()["i"]


def test_deleting_works_when_the_only_room_on_the_disk_is_the_spare(tmp_path, monkeypatch):
    database, connect = Database(tmp_path), sqlite3.connect
    database.tidy()
    put(database, "a", iter([NOISE]))

    class WithoutRoomForAJournal(sqlite3.Connection):
        def __exit__(self, *error):
            if self.in_transaction and (tmp_path / SPARE_NAME).exists():
                full = sqlite3.OperationalError("database or disk is full")
                full.sqlite_errorname = "SQLITE_FULL"
                raise full
            return super().__exit__(*error)

    monkeypatch.setattr(sqlite3, "connect", lambda *a, **k: connect(*a, **k, factory=WithoutRoomForAJournal))
    with pytest.raises(DiskFull):
        put(database, "b", b"")
    database.delete("datasets", "a")
    assert database.path.stat().st_size < len(NOISE) / 5
    assert (tmp_path / SPARE_NAME).stat().st_size > 1e6


def fill(folder):
    with (folder / "filler").open("ab", buffering=0) as file:
        for size in (1 << 20, 1 << 12, 1):
            with suppress(OSError):
                while file.write(bytes(size)):
                    pass


@pytest.mark.skipif(not SMALL_DISK, reason="set ECHODRIVE_SMALL_DISK to a folder on a small file system")
@pytest.mark.parametrize("format_1", [False, True])
def test_deleting_works_on_a_disk_that_is_really_full(format_1):
    assert shutil.disk_usage(SMALL_DISK).total <= 1.1e9, "this test fills the disk, so give it a small one"
    with tempfile.TemporaryDirectory(dir=SMALL_DISK) as name:
        folder = Path(name)
        if format_1:
            with zipfile.ZipFile(Path(__file__).parents[2] / "data/store-format-1.zip") as archive:
                archive.extract(FILE_NAME, folder)
            before = (folder / FILE_NAME).read_bytes()
            fill(folder)
            with pytest.raises(DiskFull):
                Database(folder)
            assert (folder / FILE_NAME).read_bytes() == before
            (folder / "filler").unlink()
        with running(folder) as client:
            keys = [post(client, "/v1/datasets", record(100_000))["id"] for _ in range(3)]
            for key in keys[:2]:
                fill(folder)
                assert "disk is full" in post(client, "/v1/datasets", record(), 507)["detail"]
                fill(folder)
                assert client.delete(f"/v1/datasets/{key}").status_code == 204
                assert shutil.disk_usage(folder).free > 3e6
            assert client.get(f"/v1/datasets/{keys[2]}/data").json()["real"] == record(100_000)["i"]
        with closing(sqlite3.connect(folder / FILE_NAME)) as connection:
            assert connection.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
