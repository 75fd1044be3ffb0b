"""HDF5, npz and MATLAB files."""

import io
import zlib
from contextlib import suppress

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from drivers import UnreadableFile
from tests.drivers.readers.support import axes_of, read, refused, warned
from tests.drivers.readers.test_instruments import bes3t, specman, touchstone
from tests.drivers.readers.test_scopes import EXPORTS

TIME = np.array([0.0, 2.0, 4.0])
ECHO = np.array([[1, 2, 3], [4, 5, 7]]) * (1 - 2j)


def saved(save):
    buffer = io.BytesIO()
    save(buffer)
    return buffer.getvalue()


def hdf5(arrays, change=lambda file: None, **settings):
    def save(buffer):
        with h5py.File(buffer, "w", **settings) as file:
            for name, values in arrays.items():
                file.create_dataset(name, data=values, compression="gzip")
            change(file)

    return saved(save)


def matlab_73(arrays):
    def fill(file):
        for name, values in arrays.items():
            stored = np.ascontiguousarray(np.atleast_2d(values).T)
            file[name] = stored.view([("real", "f8"), ("imag", "f8")]) if np.iscomplexobj(stored) else stored
            file[name].attrs["MATLAB_class"] = np.bytes_("double")

    return b"MATLAB 7.3 MAT-file".ljust(512) + hdf5({}, fill, userblock_size=512)[512:]


WRITERS = {
    "a.h5": hdf5,
    "a.npz": lambda arrays: saved(lambda buffer: np.savez_compressed(buffer, **arrays)),
    "v4.mat": lambda arrays: saved(lambda buffer: savemat(buffer, arrays, format="4")),
    "v6.mat": lambda arrays: saved(lambda buffer: savemat(buffer, arrays, oned_as="column")),
    "v7.mat": lambda arrays: saved(lambda buffer: savemat(buffer, arrays, do_compression=True)),
    "v73.mat": matlab_73,
}
each_format = pytest.mark.parametrize("name", WRITERS)


def written(name, **arrays):
    return {name: WRITERS[name](arrays)}


@each_format
@pytest.mark.parametrize("signal", [{"echo": ECHO}, {"I": ECHO.real, "Q": ECHO.imag, "i_mean": ECHO.real[:, 0]}])
def test_names_tell_the_signal_from_its_axes(name, signal):
    dataset = read(written(name, time_us=TIME, field_mT=[5.0, 6.0], gain=[3.0], **signal))
    assert dataset.values.tolist() == ECHO.tolist()
    assert axes_of(dataset) == [("field", "mT", [5, 6]), ("time", "us", [0, 2, 4])]


@each_format
def test_options_settle_what_names_do_not(name):
    files = written(name, a=ECHO.real, b=ECHO.imag, c=TIME, d=TIME + 1)
    assert refused(files, r"a \(2, 3\), b \(2, 3\)") == "signal"
    assert refused(files, "c, d", signal=["a", "b"]) == "axes"
    assert refused(files, "does not run along", signal="a", axes=["c", "d"]) == "axes"
    dataset = read(files, signal=["a", "b"], axes=[None, "d"], axis_unit="ns")
    assert dataset.values.tolist() == ECHO.tolist()
    assert axes_of(dataset) == [("trace", "index", [0, 1]), ("d", "ns", [1, 3, 5])]


@each_format
def test_a_truncated_file_is_named_as_such(name):
    refused(written(name, t=TIME, echo=ECHO)[name][:-20], "truncated", name)


@each_format
def test_the_limit_on_values_holds(name, monkeypatch):
    monkeypatch.setattr("drivers.readers.errors.MAX_VALUES", 1000)
    refused(written(name, echo=np.zeros(1001)), "over the limit")


@pytest.mark.parametrize("name", ["a.h5", "a.npz", "v7.mat"])
def test_the_limit_on_bytes_holds_after_decompression(name, monkeypatch):
    monkeypatch.setattr("drivers.readers.errors.MAX_UNPACKED_BYTES", 100_000)
    files = written(name, echo=np.zeros(100_000))
    assert len(files[name]) < 100_000
    refused(files, "unpacks to more")


def test_hdf5_that_declares_too_much_or_too_little_is_refused():
    refused(hdf5({}, lambda file: file.create_dataset("echo", (10**6, 10**6), "f8", chunks=(8, 8))), "over the limit")
    swollen = hdf5({"echo": TIME}, lambda file: file["echo"].id.write_direct_chunk((0,), zlib.compress(bytes(10**6))))
    refused(swollen, "chunk unpacks to more")


def test_hdf5_links_to_other_files_are_not_followed(tmp_path):
    other, raw = tmp_path / "other.h5", tmp_path / "raw"
    other.write_bytes(hdf5({"echo": TIME}))
    raw.write_bytes(TIME.tobytes())

    def link(file):
        file["linked"], file["soft"] = h5py.ExternalLink(str(other), "echo"), h5py.SoftLink("/linked")
        file["loop"] = file["/"]
        file.create_dataset("stored", (3,), "f8", external=[(str(raw), 0, 24)])
        layout = h5py.VirtualLayout((3,), "f8")
        layout[:] = h5py.VirtualSource(str(other), "echo", (3,))
        file.create_virtual_dataset("virtual", layout)

    with h5py.File(tmp_path / "a.h5", "w") as file:
        link(file)
    refused((tmp_path / "a.h5").read_bytes(), "no array .* not followed: linked, stored, virtual", "a.h5")


def test_hdf5_scales_and_units_are_used():
    def describe(file):
        file["run/wait"].make_scale()
        file["run/wait"].attrs["Units"] = np.bytes_("microseconds")
        file["run/echo"].dims[1].attach_scale(file["run/wait"])

    dataset = read(hdf5({"run/echo": ECHO, "run/wait": TIME, "time": TIME + 9}, describe), "a.h5")
    assert axes_of(dataset)[1] == ("wait", "us", [0, 2, 4])


def test_nothing_is_unpickled(tmp_path):
    class Marker:
        def __reduce__(self):
            return (tmp_path / "unpickled").mkdir, ()

    objects = np.array([Marker(), Marker()])
    refused(written("a.npz", echo=objects), "pickled")
    assert warned(read(written("a.npz", echo=TIME, settings=objects)), "settings holds pickled")
    assert not (tmp_path / "unpickled").exists()


def test_a_unit_that_is_not_stored_stays_unknown():
    dataset = read(written("a.npz", t=TIME, echo=ECHO[0]))
    assert dataset.axes[0].in_si()[1] is None
    assert warned(dataset, "option axis_unit")


def test_a_square_signal_does_not_guess_its_axes():
    assert refused(written("a.npz", echo=np.eye(3), time_s=TIME), "which dimension") == "axes"


def test_a_stopped_scan_loses_only_its_blank_end():
    dataset = read(written("a.h5", echo=np.vstack([ECHO.real, np.full((2, 3), np.nan)])))
    assert dataset.values.tolist() == ECHO.real.tolist()
    assert warned(dataset, "last 2 of 4")
    refused(written("a.h5", echo=[1, np.nan, 2]), "not finite")


def test_structs_and_lone_matrices():
    nested = read(written("v7.mat", run={"note": "text", "freq_hz": TIME, "S21": ECHO[0].astype("c8")}))
    assert (nested.values.tolist(), nested.axes[0].unit) == (ECHO[0].tolist(), "Hz")
    table = np.column_stack([np.arange(10), np.ones(10), np.full(10, 2)])
    data = saved(lambda buffer: np.save(buffer, np.asfortranarray(table)))
    assert refused(data, "columns", "a.npy") == "columns"
    assert read(data, "a.npy", columns="re_im", axis_unit="ns").values.tolist() == [1 + 2j] * 10


RAMP = np.arange(10.0)
WAVE = np.cos(RAMP)


@pytest.mark.parametrize(
    ("axis", "signal", "values"),
    [("B", "spc", WAVE), ("B", "field_sweep", WAVE), ("B", "field_sweep", WAVE * 1j), ("t", "time_trace", WAVE)],
)
def test_an_evenly_spaced_vector_is_not_the_signal(axis, signal, values):
    dataset = read(written("a.npz", **{axis: RAMP, signal: values}))
    assert (dataset.values.tolist(), axes_of(dataset)) == (values.tolist(), [(axis, None, RAMP.tolist())])


@pytest.mark.parametrize(
    ("arrays", "options"),
    [
        ({"t": RAMP, "iq": np.column_stack([WAVE, 2 * WAVE])}, {"columns": "re_im"}),
        ({"t": RAMP, "iq": np.vstack([WAVE, 2 * WAVE])}, {"columns": "re_im"}),
        ({"table": np.column_stack([RAMP, WAVE * (1 + 2j)])}, {}),
    ],
)
def test_a_narrow_matrix_holds_a_complex_trace(arrays, options):
    dataset = read(written("a.npz", **arrays), **options)
    assert (dataset.values.tolist(), dataset.axes[0].values.tolist()) == ((WAVE * (1 + 2j)).tolist(), RAMP.tolist())


def test_cells_and_struct_arrays_are_read_by_their_paths():
    cells = np.array([np.array([5.0, 6.0]), TIME], object)
    assert [axis.values.tolist() for axis in read(written("v7.mat", x=cells, y=ECHO)).axes] == [[5, 6], [0, 2, 4]]
    scans = np.array([(TIME, ECHO[0]), (2 * TIME, ECHO[1])], [("t_ns", object), ("echo", object)])
    dataset = read(written("v7.mat", scans=scans), signal="scans.2.echo")
    assert (dataset.values.tolist(), axes_of(dataset)) == (ECHO[1].tolist(), [("t", "ns", [0, 4, 8])])


def test_cells_of_version_73_are_named_as_unread():
    def fill(file):
        file.create_dataset("x", data=[file.create_dataset("#refs#/a", data=TIME).ref], dtype=h5py.ref_dtype)

    refused(b"MATLAB 7.3".ljust(512) + hdf5({}, fill, userblock_size=512)[512:], "not read: x", "a.mat")


def test_a_keysight_trace_has_its_clock_beside_it():
    def describe(file):
        file["Waveforms/Channel 1"].attrs.update(XOrg=-1.0, XInc=0.5, XUnits=np.bytes_("Second"), YInc=0.01)

    dataset = read(hdf5({"Waveforms/Channel 1/Channel 1Data": np.int16([7, 9, 8])}, describe), "a.h5")
    assert (dataset.values.tolist(), axes_of(dataset)) == ([7, 9, 8], [("time", "s", [-1, -0.5, 0])])
    assert warned(dataset, "in counts")
    struct = written("v7.mat", Channel_1={"Data": [7.0, 9.0, 8.0], "XOrg": -1.0, "XInc": 0.5})
    assert axes_of(read(struct, axis_unit="s")) == axes_of(dataset)


def test_a_netcdf_dimension_without_coordinates_only_counts():
    def describe(file):
        file.create_dataset("shot", (2,), "f4").make_scale("This is a netCDF dimension but not a netCDF variable. 2")
        file["echo"].dims[0].attach_scale(file["shot"])

    assert axes_of(read(hdf5({"echo": ECHO}, describe), "a.h5"))[0] == ("trace", "index", [0, 1])


SOUND = [
    *(written(name, t=TIME, echo=ECHO) for name in ("a.npz", "v4.mat", "v6.mat", "v7.mat")),
    *({"a.csv": text} for text in EXPORTS.values()),
    {"a.s1p": touchstone(1, "# GHz S RI R 50")},
    bes3t(),
    specman(),
]


@pytest.mark.parametrize("files", SOUND, ids=lambda files: next(iter(files)))
def test_a_damaged_file_is_refused_or_gives_finite_numbers(files):
    random = np.random.default_rng(0)
    for _ in range(100):
        name = random.choice(list(files))
        data = bytearray(files[name].encode() if isinstance(files[name], str) else files[name])
        data[random.integers(len(data))] = random.choice([*b'\0\xff\n ",;.-9e', random.integers(256)])
        with suppress(UnreadableFile):
            dataset = read({**files, name: bytes(data[: random.integers(1, 3 * len(data))])})
            assert np.isfinite(dataset.values).all()
