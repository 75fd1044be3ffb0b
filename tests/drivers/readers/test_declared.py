"""What a file declares is honoured, and the advice in a refusal leads to the right array."""

import tracemalloc

import h5py
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from drivers.readers.lines import Lines
from tests.drivers.readers.support import axes_of, read, refused, warned
from tests.drivers.readers.test_arrays import RAMP, WAVE, hdf5, written
from tests.drivers.readers.test_instruments import touchstone


def with_attributes(arrays, **attributes):
    """An HDF5 file with attributes for each path."""

    def describe(file):
        for path, own in attributes.items():
            file[path].attrs.update(own)

    return {"a.h5": hdf5(arrays, describe)}


@pytest.mark.parametrize(
    ("line", "axis"),
    [
        ("# s S RI R 50", ("time", "s")),
        ("# ms S RI", ("time", "ms")),
        ("# dBm S RI R 50", ("power", "dBm")),
        ("# s RI R 50", ("frequency", "GHz")),
    ],
)
@pytest.mark.parametrize("name", ["a.s1p", "a.txt"])
def test_touchstone_sweeps_what_its_option_line_says(line, axis, name):
    assert axes_of(read(f"{line}\n1 3 0\n2 5 4\n", name)) == [(*axis, [1, 2])]


@pytest.mark.parametrize("kept", [3, 4, 7, 8])
def test_a_short_touchstone_record_is_named_by_its_own_line(kept):
    lines = touchstone(2, "# GHz S RI R 50").split("\n")
    lines[3] = " ".join(lines[3].split()[:kept])
    refused("\n".join(lines), f"line 4 .* of {kept} numbers, but each frequency needs 9", "a.s2p")


def test_a_format_that_is_not_read_is_named():
    old = {"a.exp": "[sweep]\nsize=2 1 1\n", "a.d00": bytes(38)}
    for files in (old, {"a.exp": old["a.exp"]}, {"a.d00": old["a.d00"][:-1] + b"\1"}):
        refused(files, "older .d00 format, which is not read")
    refused({"a.par": "RES 2\n", "a.spc": bytes(8)}, "Bruker's older")


SEGMENTS = "".join(f"{n % 3},{n}\n" for n in range(6))
SEGMENTED = {
    "lecroy": "LECROYWR,1,Waveform\nSegments,2,SegmentSize,3\nSegment,TrigTime,TimeSinceSegment1\n"
    "#1,01-Jan-2024 00:00:00,0\n#2,01-Jan-2024 00:00:00,0.1\nTime,Ampl\n",
    "tektronix": "Sample Interval,1\nRecord Length,3\nFastFrame Count,2\nTIME,CH1\n",
}


@pytest.mark.parametrize("maker", SEGMENTED)
def test_segments_become_rows(maker):
    head = SEGMENTED[maker]
    dataset = read(head + SEGMENTS, axis_unit="s")
    assert dataset.values.tolist() == [[0, 1, 2], [3, 4, 5]]
    assert axes_of(dataset) == [("segment", "index", [0, 1]), ("time", "s", [0, 1, 2])]
    assert not dataset.warnings
    assert warned(read(head + "".join(f"{n},{n}\n" for n in range(6)), axis_unit="s"), "times differ")
    refused(head + SEGMENTS[:-4], "truncated: it has 5 of its 6", axis_unit="s")
    refused(head + SEGMENTS + "0,6\n", "2 segments make 6", axis_unit="s")
    refused(head + SEGMENTS.replace(",4", ","), "differ in length", axis_unit="s")


@pytest.mark.parametrize("second", ["Sample Interval,CH1:1", "Sample Rate,1.0"])
def test_a_siglent_export_is_checked_against_its_length(second):
    text = f"Record Length,Analog:3\n{second}\nSecond,Volt\n0,5\n1,6\n"
    refused(text, "truncated: it has 2 of its 3")
    assert not read(text + "2,7\n").warnings
    assert warned(read(text + "2,7\n3,8\n"), "declares 3 samples, but holds 4")


def test_the_count_in_any_other_header_earns_a_warning():
    assert warned(read("% POINTS: 201\nt_s,v\n0,5\n1,6\n"), "only 2 rows")
    assert not read("% POINTS: 2\nt_s,v\n0,5\n1,6\n").warnings


@pytest.mark.parametrize("head", ["", "CH1 (V),CH2 (V)\n"])
def test_a_channel_is_not_taken_for_the_axis(head):
    text = head + "".join(f"{a},{b}\n" for a, b in zip(WAVE, np.sin(RAMP), strict=True))
    assert refused(text, "no axis") == refused(text, "no axis", axis_unit="s") == "axis_step"
    assert read(text, axis_step=2, axis_unit="s").values.tolist() == [WAVE.tolist(), np.sin(RAMP).tolist()]
    assert read(text, axes=1, axis_unit="s").axes[0].values.tolist() == WAVE.tolist()


def test_a_counter_is_not_taken_for_the_axis():
    text = "n,echo\n1,5\n2,3\n3,4\n"
    assert refused(text, "only numbers") == refused(text, "only numbers", axis_unit="ns") == "axis_step"
    assert axes_of(read(text, axis_step=4, axis_unit="ns")) == [("time", "ns", [0, 4, 8])]
    assert refused("0,10,5\n1,12,3\n2,14,4\n", "column 1 or column 2") == "axes"
    files = written("a.npz", index=RAMP, echo=WAVE)
    assert refused(files, "only counts", axis_unit="ns") == "axis_step"
    assert axes_of(read(written("a.npz", index=RAMP, level=2 * RAMP, echo=WAVE)))[0][0] == "level"


def test_a_sweep_without_names_is_folded_or_repeated():
    dataset = read("".join(f"{n // 3},{n % 3 + 7},{n * n}\n" for n in range(6)), axis_unit="ns")
    assert (dataset.values.tolist(), dataset.axes[1].values.tolist()) == ([[0, 1, 4], [9, 16, 25]], [7, 8, 9])
    assert read("1,5\n2,3\n3,4\n" * 2, axis_unit="ns").axes[0].values.tolist() == [1, 2, 3] * 2


def quantify(x, coordinates):
    arrays = x | {"y0": np.arange(1.0, 7), "y1": np.full(6, 90.0), "y2": np.arange(6) * 1.5}
    about = {"y0": ("Magnitude", "V"), "y1": ("Phase", "deg"), "y2": ("Duration", "s")}
    attributes = {
        y: {"long_name": name, "units": unit, "coordinates": coordinates} for y, (name, unit) in about.items()
    }
    return with_attributes(arrays, x0={"units": "V"}, **attributes)


def test_declared_coordinates_win_over_a_measured_time():
    dataset = read(quantify({"x0": RAMP[:6]}, "x0"))
    np.testing.assert_allclose(dataset.values, 1j * np.arange(1, 7))
    assert axes_of(dataset) == [("x0", "V", RAMP[:6].tolist())]
    assert warned(dataset, "not read: y2")


def test_a_time_out_of_order_does_not_silently_win_over_a_sweep():
    assert refused(written("a.npz", level=RAMP, took_s=2 + WAVE, echo=1j * WAVE), "took_s, level") == "axes"


def test_a_flat_sweep_is_folded_as_declared_or_as_asked():
    files = quantify({"x0": np.tile([1.0, 2, 3], 2), "x1": np.repeat([8.0, 9], 3)}, "x0 x1")
    dataset = read(files, signal="y0")
    assert dataset.values.tolist() == [[1, 2, 3], [4, 5, 6]]
    assert axes_of(dataset) == [("x1", None, [8, 9]), ("x0", "V", [1, 2, 3])]
    assert read(files, signal="y0", axes=["x0", "x1"]).values.tolist() == [[1, 4], [2, 5], [3, 6]]
    together = quantify({"x0": RAMP[:6], "x1": RAMP[:6] ** 2}, "x0 x1")
    assert refused(together, "no complete grid") == "axes"
    assert read(together, axes="x1").values.shape == (6,)


def test_three_flat_axes_are_folded_in_any_order():
    a, b, c = np.meshgrid([1.0, 2], [10.0, 20, 30], [100.0, 200, 300, 400], indexing="ij")
    files = written("a.npz", a=a.ravel(), b=b.ravel(), c=c.ravel(), echo=(a + b + c).ravel())
    assert read(files, axes=["c", "a", "b"]).values.tolist() == (a + b + c).transpose(2, 0, 1).tolist()


def test_the_axes_of_nexus_and_plottr_are_used():
    arrays = {"run/a": RAMP, "run/time": 2 * RAMP, "run/echo": WAVE}
    for attributes in ({"run": {"signal": "echo", "axes": ["a"]}}, {"run/echo": {"axes": ["a"]}}):
        assert axes_of(read(with_attributes(arrays, **attributes))) == [("a", None, RAMP.tolist())]


TABLE = {"run/Data": np.column_stack([RAMP, WAVE]), "fit/curve": np.ones(4), "fit/covariance": np.eye(2)}


@pytest.mark.parametrize("signal", [None, "run/Data", "run/Data/echo"])
def test_named_columns_of_a_matrix_are_a_table(signal):
    names = {"run/Data": {"column_names": ["Time (s)", "echo ()"]}, "run": {"sweep_parameter_names": ["Time"]}}
    dataset = read(with_attributes(TABLE, **names), signal=signal)
    assert (dataset.values.tolist(), axes_of(dataset)) == (WAVE.tolist(), [("Time", "s", RAMP.tolist())])


@pytest.mark.parametrize("name", ["a.h5", "a.npz"])
@pytest.mark.parametrize("options", [{"signal": "run/Data"}, {"signal": "run/Data/2", "axes": "run/Data/1"}])
def test_unnamed_columns_of_a_matrix_can_be_chosen(name, options):
    dataset = read(written(name, **TABLE), axis_unit="s", **options)
    assert (dataset.values.tolist(), dataset.axes[0].values.tolist()) == (WAVE.tolist(), RAMP.tolist())


@pytest.mark.parametrize("name", ["a.h5", "a.npz"])
def test_a_stored_picture_is_no_signal(name):
    pictures = {f"plot/{title}": np.zeros((5, 6, 4), np.uint8) for title in ("S21_abs", "S21_phase")}
    dataset = read(written(name, f_Hz=RAMP, i=WAVE, q=2 * WAVE, **pictures), columns="re_im")
    assert dataset.values.tolist() == (WAVE * (1 + 2j)).tolist()
    assert warned(dataset, "not read: plot/S21_abs, plot/S21_phase")
    refused(written(name, **pictures), "These are pictures")
    marked = with_attributes({"S21": np.eye(3), "t": RAMP, "echo": WAVE}, S21={"CLASS": "IMAGE"})
    assert read(marked).values.shape == (10,)


def test_a_matrix_with_frequency_first_has_both_axes_and_can_be_turned():
    matrix = np.outer(WAVE, [1j, 2j, 3j])
    files = written("v7.mat", freq_Hz=RAMP, power_dBm=[-30.0, -20, -10], S21=matrix)
    assert [axis.unit for axis in read(files).axes] == ["Hz", "dBm"]
    turned = read(files, axes=["power", "freq"])
    assert (turned.values.tolist(), [axis.unit for axis in turned.axes]) == (matrix.T.tolist(), ["dBm", "Hz"])


def labber(traces=None, starts=((5e9, 1e3),)):
    """Power is the inner step and the flux the outer. Without traces, one complex number is logged at each point."""
    power, flux = np.meshgrid([-10.0, -20, -30], [0.1, 0.2], indexing="ij")
    channels = [("Power", "", power), ("Flux", "", flux)]
    if traces is None:
        channels += [("VNA - S21", "Real", power), ("VNA - S21", "Imaginary", flux)]

    def fill(file):
        text = h5py.string_dtype()
        file["Channels"] = np.array([("Power", "dBm"), ("Flux", "V")], [("name", text), ("unitPhys", text)])
        file["Log list"] = np.array([("VNA - S21",)], [("channel_name", text)])
        file["Data/Channel names"] = np.array([row[:2] for row in channels], [("name", text), ("info", text)])
        file["Data/Data"] = np.stack([row[2] for row in channels], axis=1)
        if traces is not None:
            file["Traces/VNA - S21"] = np.stack([traces.real.T, traces.imag.T], axis=1)
            file["Traces/VNA - S21"].attrs.update({"complex": True, "x, name": "Frequency", "x, unit": "Hz"})
            file["Traces/VNA - S21_t0dt"] = np.array(starts)

    return {"a.hdf5": hdf5({}, fill)}


def test_labber_traces_and_numbers_get_their_steps():
    traces = np.arange(24).reshape(6, 4) * (1 - 2j)
    steps = [("Flux", "V", [0.1, 0.2]), ("Power", "dBm", [-10, -20, -30])]
    dataset = read(labber(traces), columns="re_im")
    assert dataset.values.tolist() == traces.reshape(2, 3, 4).tolist()
    assert axes_of(dataset) == [*steps, ("Frequency", "Hz", [5e9 + 1e3 * n for n in range(4)])]
    assert read(labber(traces[:3])).values.tolist() == traces[:3].tolist()
    numbers = read(labber())
    assert (axes_of(numbers), numbers.values[1, 2]) == (steps, -30 + 0.2j)
    moving = read(labber(traces, [(n, 1.0) for n in range(6)]))
    assert moving.axes[-1].unit == "index"
    assert warned(moving, "an x of its own")


@settings(max_examples=100, derandomize=True, deadline=None, database=None)
@given(st.text("a\n", max_size=30), st.integers(0, 35), st.integers(0, 35))
def test_lines_in_blocks_are_the_lines_of_the_text(text, start, stop):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("drivers.readers.lines._BLOCK", 4)
        lines, wanted = Lines(text), text.split("\n")
    assert [lines[n] for n in range(len(lines))] == wanted
    assert list(lines.between(start, stop)) == wanted[start:stop]


def test_a_long_table_takes_a_small_multiple_of_its_size(monkeypatch):
    monkeypatch.setattr("drivers.readers.lines._BLOCK", 4096)
    data = ("t_s,I,Q\n" + "".join(f"{n},0.123456,-0.654321\n" for n in range(20_000))).encode()
    tracemalloc.start()
    try:
        assert read(data).values.shape == (20_000,)
        assert tracemalloc.get_traced_memory()[1] < 4.5 * len(data)
    finally:
        tracemalloc.stop()
