"""Checks of exported files with other people's software. None of it is given anything to connect to."""

import importlib
import json
import os
import runpy

import numpy as np
import pytest

from tests.drivers.exports import playback


def needed(module):
    """Under CI a missing package is a failure."""
    return importlib.import_module(module) if os.environ.get("CI") else pytest.importorskip(module)


def unpacked(files, folder):
    for name, content in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_bytes(content)
    return folder


def compiled(files):
    """The ELF file, if the maker's compiler has nothing at all to say and the waveforms fit the FPGA."""
    settings = json.loads(files["settings.json"])
    elf, report = needed("zhinst.seqc_compiler").compile_seqc(
        files["program.seqc"].decode(), "HDAWG8", "", settings["core"], samplerate=settings["clock_hz"]
    )
    assert report["messages"] == ""
    assert not report["wavemem"]["exceedsFpgaMemory"]
    return elf


def _hdawg(files, folder, wanted):
    """The maker's toolkit decodes each vector, matches it with the compiled program, and encodes it again."""
    waveforms, names = needed("zhinst.toolkit").Waveforms(), [name for name in files if name.startswith("waves/")]
    for index in range(len(names)):
        words = np.frombuffer(files[f"waves/{index}.bin"], "<u2")
        waveforms.assign_native_awg_waveform(index, words, channels=2, markers_present=True)
        first, second, markers = waveforms[index]
        columns = [np.round(np.asarray(first) * 32767), np.round(np.asarray(second) * 32767), markers]
        files = files | {f"waves/{index}.bin": np.column_stack(columns).astype("<i2").tobytes()}
    waveforms.validate(compiled(files), allow_missing=False)
    return playback.hdawg(files)


def _opx(files, folder, wanted):
    """qm-qua builds the program and loads the configuration. What it writes back from those is played."""
    qm = needed("qm")
    qm.QuantumMachinesManager.set_capabilities_offline()
    names = runpy.run_path(str(unpacked(files, folder) / "program.py"))
    script = qm.generate_qua_script(names["prog"], names["config"])
    assert "ERROR" not in script
    assert "NOT COMPLETE" not in script
    again = {}
    exec(script, again)
    assert again["loaded_config"]["pulses"].keys() == names["config"]["pulses"].keys()
    return playback.opx(script, again["loaded_config"], wanted.sample_rate_hz)


def _spinjet(files, folder, wanted):
    """DNPLab joins all the shapes of a file, so they are parted again by their lengths."""
    joined = needed("dnplab.math.pulses").load_shape(unpacked(files, folder) / "shapes.shp")
    lengths = {number: len(rows) for number, rows in playback.shapes_in(files["shapes.shp"].decode()).items()}
    assert len(joined) == sum(lengths.values())
    parts = np.split(np.column_stack([joined.real, joined.imag]), np.cumsum(list(lengths.values()))[:-1])
    return playback.spinjet(files, wanted.range_volts, shapes=dict(zip(lengths, parts, strict=True)))


def read_with_outside_tools(model, files, folder, wanted):
    """Of the playlist `wanted`, only the rate and the scale are used, where the files do not hold them."""
    return {"zi-hdawg": _hdawg, "qm-opx": _opx, "bruker-spinjet": _spinjet}[model](files, folder, wanted)
