"""The files under the makers' compilers and DNPLab's reader."""

import io
import json
import re
import runpy

import numpy as np
import pytest

from drivers import PlaylistRefused
from drivers.exports import EXPORT_MODELS, exporter_of
from tests.drivers.exports.outside import compiled, needed, read_with_outside_tools, unpacked
from tests.drivers.exports.support import assert_plays, playlist, random_playlist, segment

pytestmark = pytest.mark.extras
HDAWG = exporter_of("zi-hdawg")


@pytest.mark.parametrize("trigger", ["internal", "external"])
@pytest.mark.parametrize("model", EXPORT_MODELS)
def test_random_playlists_pass_and_come_back(model, trigger, tmp_path):
    for seed in range(4):
        idle = (37, -90) if seed % 2 and model != "bruker-spinjet" else (0, 0)
        wanted = random_playlist(model, seed, idle, repetition_rate_hz=10.0 ** (2 - 2 * seed))
        files = exporter_of(model).export(wanted, trigger=trigger).files
        assert_plays(model, read_with_outside_tools(model, files, tmp_path, wanted), wanted, trigger)


def test_qm_qua_takes_a_lower_rate(tmp_path):
    wanted = random_playlist("qm-opx", 3, rate_hz=2e8)
    files = exporter_of("qm-opx", {"min_rate_hz": 1e8}).export(wanted).files
    assert_plays("qm-opx", read_with_outside_tools("qm-opx", files, tmp_path, wanted), wanted)


@pytest.mark.parametrize("length", [1040, 4096])
def test_the_fullest_program_that_the_grid_allows_fits_the_hdawg(length):
    """A waveform of 1040 samples takes as much of the cache as a long one."""
    grid = HDAWG.grid(0.5)
    segments = [segment(np.r_[5, np.full(length - 2, k), 5]) for k in range(grid.max_segments)]
    steps = [(k % len(segments), 2**20 + k) for k in range(grid.max_steps)]
    wanted = playlist("zi-hdawg", segments, steps, 1e-4, waits=tuple(range(0, len(steps), 16)), idle_codes=(5, 0))
    files = HDAWG.export(wanted).files
    assert json.loads(files["settings.json"])["waves"] == 128
    compiled(files)


@pytest.mark.parametrize("trigger", ["internal", "external"])
@pytest.mark.parametrize(("shots", "repeats"), [(32, 1), (8, 4)])
def test_the_count_of_instructions_is_an_upper_bound(trigger, shots, repeats):
    segments = [segment(np.zeros(4096)), *(segment(np.r_[0, np.full(4094, k + 1), 0]) for k in range(7))]
    steps = [(k % 8 * (k % 2), 2**30 + 2**21 + k) for k in range(shots)] * repeats
    wanted = playlist("zi-hdawg", segments, steps, 1e-9, waits=tuple(range(len(steps))))
    elf = needed("elftools.elf.elffile").ELFFile(io.BytesIO(compiled(HDAWG.export(wanted, trigger=trigger).files)))
    with pytest.raises(PlaylistRefused, match="max_instructions") as refusal:
        exporter_of("zi-hdawg", {"max_instructions": 16 * shots}).export(wanted, trigger=trigger)
    assert elf.get_section_by_name(".text").data_size // 4 <= int(re.search(r"take (\d+)", str(refusal.value))[1])


class DataServer:
    """Stands in for LabOne: it keeps what is set, but for any node that is `stuck`."""

    def __init__(self, **stuck):
        self.nodes = {"/dev1/system/clocks/sampleclock/status": 0, "/dev1/sigouts/0/on": 1}
        self.stuck = stuck

    def set(self, node, value):
        self.nodes[node] = self.stuck.get(node.split("/")[-1], value)
        if node.endswith("elf/data"):
            self.nodes[node.replace("elf/data", "ready")] = 1

    def get(self, node):
        return self.nodes[node]

    def sync(self):
        pass

    def getString(self, node):
        return {"/dev1/features/devtype": "HDAWG4", "/dev1/features/options": ""}[node]

    setVector, getInt, getDouble = set, get, get


def test_the_loader_writes_everything_and_switches_nothing_on(tmp_path):
    needed("zhinst.core")
    files = HDAWG.export(random_playlist("zi-hdawg", 0)).files
    load, server = runpy.run_path(str(unpacked(files, tmp_path) / "load.py"))["load"], DataServer()
    load(server, "dev1")
    assert server.nodes["/dev1/awgs/0/elf/data"].startswith(b"\x7fELF")
    assert [server.nodes[f"/dev1/{node}"] for node in ("sigouts/0/on", "sigouts/1/on", "awgs/0/enable")] == [0, 0, 0]
    written = {f"waves/{node.split('/')[-1]}.bin": v.tobytes() for node, v in server.nodes.items() if "/waves/" in node}
    assert written == {name: content for name, content in files.items() if name.startswith("waves/")}
    with pytest.raises(RuntimeError, match=r"range is 2\.0, not 1\.0"):
        load(DataServer(range=2.0), "dev1")
