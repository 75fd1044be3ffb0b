"""BES3T, SpecMan and Touchstone."""

import io
import struct

import numpy as np
import pytest
from skrf.io import Touchstone

from tests.drivers.readers.support import axes_of, read, refused, warned

VALUES = np.arange(6).reshape(2, 3) * (1 - 2j)


def bes3t(order="BIG", code="D", item=">f8"):
    about = (
        f"#DESC\t1.2 * DESCRIPTOR\n* note\nBSEQ\t{order}\nIKKF CPLX\nIRFMT {code}\nXTYP IDX\nYTYP IGD\nZTYP NODATA\n"
        "XPTS 3\nXMIN 100\nXWID 20\nXNAM 'Time'\nXUNI 'ns'\nYPTS 2\nYFMT D\nYNAM 'Fie\\\nld'\nYUNI 'G'\n"
        "#SPL\t1.2\nXPTS 999\n"
    )
    samples = VALUES.view(float).astype(item).tobytes()
    return {"a.DSC": about, "a.DTA": samples, "a.YGF": np.array([5, 9], item[0] + "f8").tobytes()}


def specman(rule="100 ns logto 10 us", sweep="X,3,1,tau", kind=1):
    about = (
        f"[sweep]\ntransient = T,2,100,a,b\nsweep0 = S,2,1,ph\nsweep1 = {sweep}\nsweep2 = P,1,1,t90\n"
        f"[params]\ntau = {rule};p;PPL variable\nt90 = 20 ns step 0 s;p\n"
        "[streams]\nnames = Re, Im\nunits = V, V\ndwelltime = 4 ns, 4 ns\n"
    )
    head = struct.pack("<2I", 2, kind) + struct.pack("<6i", 2, 2, 3, 1, 1, 6) * 2
    return {"a.exp": about, "a.d01": head + np.array([VALUES.real, VALUES.imag], "<f4" if kind else "<f8").tobytes()}


@pytest.mark.parametrize("form", [("BIG", "D", ">f8"), ("LIT", "F", "<f4"), ("BIG", "I", ">i4"), ("LIT", "S", "<i2")])
def test_bes3t_in_each_number_format(form):
    dataset = read(bes3t(*form))
    assert dataset.values.tolist() == VALUES.tolist()
    assert axes_of(dataset) == [("Field", "G", [5, 9]), ("Time", "ns", [100, 110, 120])]


def test_bes3t_with_several_values_in_a_point():
    files = bes3t()
    files["a.DSC"] = files["a.DSC"].replace("IKKF CPLX", "IKKF REAL,REAL\nIRNAM 'First','Second'")
    assert read(files).values.tolist() == [VALUES.real.tolist(), VALUES.imag.tolist()]
    assert read(files, signal="second").values.tolist() == VALUES.imag.tolist()


@pytest.mark.parametrize(("files", "name"), [(made(), name) for made in (bes3t, specman) for name in made()])
def test_a_missing_or_truncated_partner_is_named(files, name):
    refused({key: data for key, data in files.items() if key != name}, f"partner file {name}, .* is missing")
    refused({**files, name: files[name][: len(files[name]) // 3]}, f"{name} .*truncated")


def test_files_of_different_measurements_are_refused():
    files = bes3t()
    refused({**files, "a.DTA": files["a.DTA"] * 2}, "another measurement")
    refused({"b.DSC": files.pop("a.DSC"), **files}, "no partners")
    refused({"a.csv": "1,2", "b.csv": "1,2"}, "one measurement at a time")


def test_an_option_without_effect_is_refused():
    assert refused(bes3t(), "does not apply", parameter="S21") == "parameter"
    assert refused(bes3t(), "holds the values", axis_step=2, axis_unit="ns") == "axis_step"
    assert refused(bes3t(), "Field, Time", axis_units={"delay": "ns"}) == "axis_units"


@pytest.mark.parametrize(
    ("rule", "values", "unit"),
    [
        ("100 ns logto 10 us", [1e-7, 1e-6, 1e-5], "s"),
        ("500 ns to 1.5 us", [5e-7, 1e-6, 1.5e-6], "s"),
        ("9.5 GHz step -20 MHz", [9.5e9, 9.48e9, 9.46e9], "Hz"),
        ("0 T, 5 mT, 1.2 kG", [0, 5e-3, 0.12], "T"),
        ("-1.8 kdeg to 1.8 kdeg", [-1800, 0, 1800], "deg"),
        ("100 m to 1", [0.1, 0.55, 1], "1"),
    ],
)
def test_specman_sweeps(rule, values, unit):
    dataset = read(specman(rule, "Xf,3,1,t90,tau", kind=0))
    assert dataset.values.tolist() == VALUES.reshape(3, 2).tolist()
    assert [(axis.name, axis.unit) for axis in dataset.axes] == [("tau", unit), ("time", "s")]
    np.testing.assert_allclose(dataset.axes[0].values, values)
    np.testing.assert_allclose(dataset.axes[1].values, [0, 4e-9])


@pytest.mark.parametrize("files", [specman(sweep="X,5,1,tau"), specman("1 ns, 2 ns"), specman("1 ns to 2 T")])
def test_a_specman_axis_that_cannot_be_trusted_only_counts(files):
    dataset = read(files)
    assert [axis.unit for axis in dataset.axes] == ["index", "s"]
    assert warned(dataset, "only counts")


def touchstone(ports, option_line, version=""):
    numbers = np.random.default_rng(ports).uniform(0.1, 0.9, (3, ports, 2 * ports)).round(6)
    between = "\n" if ports > 2 else " "
    rows = [f"{n + 1} " + between.join(" ".join(map(str, row)) for row in matrix) for n, matrix in enumerate(numbers)]
    if not version:
        return "\n".join(["! made up", option_line, *rows, ""])
    keywords = [f"[Number of Ports] {ports}", version, "[Number of Frequencies] 3", "[Network Data]"]
    return "\n".join(["[Version] 2.0", option_line, *keywords, *rows, "[End]", ""])


@pytest.mark.parametrize(
    ("ports", "option_line", "version"),
    [
        (1, "#", ""),
        (2, "# MHz S DB R 50", ""),
        (2, "  # hz s ri r 75 ! note", ""),
        (3, "# kHz S MA R 50", ""),
        (2, "# GHz S RI R 50", "[Two-Port Data Order] 12_21"),
        (2, "# GHz S RI R 50", "[Two-Port Data Order] 21_12"),
        (4, "# GHz S DB R 50", "[Reference] 50 50\n50 50"),
    ],
)
def test_touchstone_agrees_with_scikit_rf(ports, option_line, version):
    text, name = touchstone(ports, option_line, version), f"a.s{ports}p"
    file = io.StringIO(text)
    file.name = name
    frequency, matrix = Touchstone(file).get_sparameter_arrays()
    for i, j in np.ndindex(ports, ports):
        dataset = read(text, name, parameter=f"S{i + 1}{j + 1}")
        np.testing.assert_allclose(dataset.values, matrix[:, i, j], rtol=1e-13)
        np.testing.assert_allclose(dataset.axes[0].in_si()[0], frequency)


def test_touchstone_as_it_is_found_in_labs():
    text = touchstone(2, "# GHz S RI R 50")
    wanted = read(text, "a.s2p", parameter="S21").values.tolist()
    for other, name in [(text.replace(".", ","), "a.S2P"), (text, "a.txt"), (text + "1 2 0.5 30 0.4\n", "a.s2p")]:
        assert read(other, name, parameter="S21").values.tolist() == wanted
    only_one = read("# GHz S RI\n1 0 0 3 4 0 0 0 0\n2 0 0 5 6 0 0 0 0\n", "a.s2p")
    assert only_one.values.tolist() == [3 + 4j, 5 + 6j]
    assert warned(only_one, "S21 is read")


def test_touchstone_refusals():
    text = touchstone(2, "# GHz S RI R 50")
    assert refused(text, "S11, S21, S12, S22", "a.s2p") == "parameter"
    assert refused(text, "not S31", "a.s2p", parameter="S31") == "parameter"
    assert refused(text.replace("#", "!"), "lacks the line", "a.s2p") == "columns"
    refused(text.replace(" S ", " Z "), "Z parameters", "a.s2p")
    refused(text, "each frequency needs 3", "a.s1p")
    refused(touchstone(1, "# GHz S RI R 50"), "each frequency needs 9", "a.s2p")
    for kept in range(1, 9):
        refused(text + " ".join(["4"] * kept), "truncated", "a.s2p")
    refused(touchstone(1, "# GHz S RI", "[Reference] 50").rpartition("\n3 ")[0], "truncated", "a.ts")


@pytest.mark.parametrize(
    "option_line", ["#\n# MHz S RI R 50", "# run 2\n# 2024\n# MHz S RI", "# MHz S RI R 50 Ohm", "# MHz,S,RI,R,(50+1j)"]
)
@pytest.mark.parametrize("rows", ["1 3 0\n2 0.5 4\n", "1,3,0\n2,0.5,4\n", "1;3;0\n2;0,5;4\n"])
def test_touchstone_beyond_its_standard(option_line, rows):
    dataset = read(f"{option_line}\n{rows}", "a.s1p")
    assert (dataset.values.tolist(), axes_of(dataset)) == ([3, 0.5 + 4j], [("frequency", "MHz", [1, 2])])
    assert warned(dataset, "Several lines") == ("\n" in option_line)


def test_touchstone_is_known_by_an_option_line_with_a_comment():
    assert read("# Hz S RI R 50 ! port 1\n1 2 3\n", "a.txt").format == "touchstone"


@pytest.mark.parametrize("unmeasured", ["-inf 0", "nan nan"])
def test_touchstone_placeholders_need_not_be_finite(unmeasured):
    text = "# Hz S DB R 50\n1 x 0 0 x x\n2 x 20 0 x x\n".replace("x", unmeasured)
    assert read(text, "a.s2p").values.tolist() == [1, 10]


def test_bes3t_comments_may_follow_a_value():
    files = bes3t()
    files["a.DSC"] = files["a.DSC"].replace("XPTS 3", "XPTS 3 * it's short").replace("'Time'", "'2*tau' * note")
    assert axes_of(read(files))[1] == ("2*tau", "ns", [100, 110, 120])


def test_a_step_does_not_multiply_an_axis_that_has_its_own():
    files = bes3t()
    files["a.DSC"] = files["a.DSC"].replace("'ns'", "''")
    assert refused(files, "holds the values", axis_step=10, axis_unit="ns") == "axis_step"


def test_a_specman_monitor_is_no_signal():
    files = specman()
    files["a.exp"] = files["a.exp"].replace("Re, Im", "Echo, Probe").replace("V, V", "V, T")
    assert read(files).values.tolist() == VALUES.real.reshape(3, 2).tolist()
    assert warned(read(files), "not read: Probe")
    assert read(files, signal="Probe").values.tolist() == VALUES.imag.reshape(3, 2).tolist()


def test_the_stored_sizes_tell_the_order_of_specman_sweeps():
    files = specman("1 s to 3 s", "Y,3,1,tau")
    files["a.exp"] = files["a.exp"].replace("T,2,", "I,2,").replace("P,1,1,t90", "X,2,1,t90").replace("0 s;", "1 ns;")
    assert [(axis.name, len(axis.values)) for axis in read(files).axes] == [("tau", 3), ("t90", 2)]
