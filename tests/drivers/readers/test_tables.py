"""Text tables, however they were saved."""

import re

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from drivers import Axis
from tests.drivers.readers.support import axes_of, read, refused, warned

HEADER = "Delay (µs),I (mV),Q (mV)\n"
ROWS = "0,1500.5,-0.25\n2.5,700.25,1e-3\n5,-20,3\n"
CLEAN = HEADER + ROWS
COMMAS = CLEAN.replace(",", ";").replace(".", ",")

SAVED = {
    "clean": CLEAN,
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "dos": CLEAN.encode("cp437") + b"\x1a",
    "old mac": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "decimal commas": "sep=;\n" + COMMAS,
    "decimal commas and spaces": COMMAS.replace(";", " "),
    "decimal commas in quotes": re.sub(r"[^;\n]+", r'"\g<0>"', COMMAS).replace(";", ","),
    "thousands": CLEAN.replace("1500.5", '"1,500.5"'),
    "thousands points": COMMAS.replace("1500", "1.500"),
    "thousands spaces": COMMAS.replace("1500", "1\u00a0500"),
    "capitals": CLEAN.replace("µ", "u").upper(),
    "titles": "Echo decay,,\nSample 3, 2024\nTemperature,4.2\n,,\n" + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n\n") + ",,\n  \n",
    "row of units": "Delay,I,Q\nus,mV,mV\n" + ROWS,
    "units in names": "delay_us,re,im\n" + ROWS,
    "units after a slash": "t / µs  Re / mV  Im / mV\n" + ROWS.replace(",", "  "),
    "comment": "# run 7\n# time [us], real, imag\n" + ROWS.replace(",", " "),
    "padded": CLEAN.replace(",", " , ").replace("\n", ",\n"),
    "typography": CLEAN.replace("-", "−").replace("(", "（").replace(")", "）"),
    "mixed marks": COMMAS.replace("2,5", "2.500E+00"),
    "fortran": CLEAN.replace("1e-3", "1.0D-03"),
    "reversed": "\n".join(",".join(line.split(",")[::-1]) for line in CLEAN.split("\n")),
    "row numbers": "," + HEADER + "".join(f"{n},{row}\n" for n, row in enumerate(ROWS.split())),
    "notes": HEADER.replace("\n", ",Note\n") + ROWS.replace("\n", ",fine\n"),
    "units in brackets": "Delay,I,Q\n(us),(mV),(mV)\n" + ROWS,
    "comments under the units": "Delay,I,Q\nus,mV,mV\nset,run 1,run 1\n" + ROWS,
    "settings under the names": HEADER + "Gain:,20,20\n" + ROWS,
    "footer": CLEAN + "Mean,726.9,0.9\n",
}


@pytest.mark.parametrize("way", SAVED)
def test_each_way_of_saving_gives_the_same_numbers(way):
    dataset = read(SAVED[way])
    assert dataset.values.tolist() == [1500.5 - 0.25j, 700.25 + 1e-3j, -20 + 3j]
    assert (dataset.axes[0].in_si()[0].tolist(), dataset.axes[0].in_si()[1]) == ([0, 2.5e-6, 5e-6], "s")


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(
    st.lists(st.floats(-1e12, 1e12), min_size=2, max_size=12),
    st.sampled_from([(",", "."), (";", ","), ("\t", ","), ("\t", "."), (" ", "."), (" ", ","), ("|", ".")]),
    st.sampled_from([".17g", ".16e"]),
)
def test_numbers_come_back_exactly(values, marks, form):
    rows = [f"{n + 0.5}|{value:{form}}".replace(".", marks[1]) for n, value in enumerate(values)]
    assert read("\n".join(["t_ns|signal", *rows, ""]).replace("|", marks[0])).values.tolist() == values


@pytest.mark.parametrize(
    ("text", "option"),
    [
        ("0,1\n1,5\n", "axis_unit"),
        ("time,signal\n0,1\n1,5\n", "axis_unit"),
        ("time (10^-6 s),signal\n0,1\n1,5\n", "axis_unit"),
        ("time x1e-6 (s),signal\n0,1\n1,5\n", "axis_unit"),
        ("f (mHz),signal\n0,1\n1,5\n", "axis_unit"),
        ("1e9,-3,40\n2e9,-4,50\n", "columns"),
        ("f (GHz),S21 (dB),Phase\n1,-3,2\n2,-4,3\n", "columns"),
        ("f (GHz),Mag,Phase (deg)\n1,3,2\n2,4,3\n", "columns"),
        ("t (s),echo,error\n1,3,2\n2,4,3\n", "columns"),
        ("t (s),I (V),Q (mV)\n1,3,2\n2,4,3\n", "signal"),
        ("f (Hz),S11(REAL),S11(IMAG),S21(REAL),S21(IMAG)\n1,2,3,4,5\n2,3,4,5,6\n", "parameter"),
        ("t (s)\tsignal\n1\t1,234\n2\t2,345\n", "decimal"),
        ("t (s)\tsignal\n980\t7\n990\t6\n1.000\t5\n1.010\t4\n", "decimal"),
        ("0.5\n0.7\n0.2\n", "axis_step"),
        ("t (s),re,t (s),im\n0,1,0,2\n1,3,2,4\n", "axes"),
    ],
)
def test_what_is_open_names_its_option(text, option):
    assert refused(text, option) == option


@pytest.mark.parametrize(
    ("columns", "row", "value"),
    [
        ("re_im", "3,4", 3 + 4j),
        ("db_deg", "-20,90", 0.1j),
        ("db_rad", f"20,{np.pi}", -10),
        ("mag_deg", "2,-90", -2j),
        ("mag_rad", f"2,{np.pi / 2}", 2j),
        ("db", "-40", 0.01),
    ],
)
def test_columns_become_linear_values(columns, row, value):
    dataset = read(f"7.1,{row}\n7.2,{row}\n", columns=columns, axis_unit="ghz")
    np.testing.assert_allclose(dataset.values, [value, value], atol=1e-14)
    assert axes_of(dataset) == [("frequency", "GHz", [7.1, 7.2])]


def test_analyser_exports_say_what_they_hold():
    keysight = "!CSV A.01.01\nBEGIN CH1_DATA\nFreq(Hz),S11(DB),S11(DEG),S21(DB),S21(DEG)\n1e9,0,0,-20,90\nEND\n"
    np.testing.assert_allclose(read(keysight, parameter="s21").values, [0.1j], atol=1e-15)
    assert warned(read(keysight.removesuffix("END\n"), parameter="S21"), "no END")
    rohde = "# Version 1.00\n#\nfreq[Hz];db:Trc1_S21;ang:Trc1_S21;\n1.0E9;-2.0E1;9.0E1;\n"
    np.testing.assert_allclose(read(rohde).values, [0.1j], atol=1e-15)


def test_options_settle_the_rest():
    assert read("t (s)\tv\n1\t1,234\n2\t2,345\n", decimal="point").values.tolist() == [1234, 2345]
    assert read("t (s)\tv\n1\t1,234\n2\t2,345\n", decimal="comma").values.tolist() == [1.234, 2.345]
    assert read("t (s),echo,error\n1,3,2\n2,4,3\n", signal="Echo").values.tolist() == [3, 4]
    assert read("5,1,2\n4,2,3\n", axes=2, signal=[3, 1], axis_unit="s").values.tolist() == [2 + 5j, 3 + 4j]
    bare = read("1,2\n3,4\n", columns="re_im", axis_step=4, axis_start=10, axis_unit="ns")
    assert (bare.values.tolist(), axes_of(bare)) == ([1 + 2j, 3 + 4j], [("time", "ns", [10, 14])])


def test_overruling_the_file_is_warned_of():
    dataset = read("Field_G,Intensity\n4,1\n6,2\n", axis_unit="ns")
    assert axes_of(dataset) == [("time", "ns", [4, 6])]
    assert warned(dataset, "in G. It is read in ns")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (CLEAN + "7.5,1", "truncated"),
        (CLEAN + "7.5,1,2e", "truncated"),
        ("t_s,v\n" + "".join(f"{n},1.25e-03\n" for n in range(20))[:-5], "truncated"),
        (HEADER, "no rows"),
        ("", "empty"),
        (CLEAN.replace("700.25", "7OO"), "line 3 .* '7OO'"),
        (CLEAN.replace("1500.5", "oops"), "line 2 "),
        (CLEAN.replace("700.25", "7_00"), "line 3 "),
        (CLEAN.replace("700.25", "inf"), "line 3 .* overload"),
        (CLEAN.replace("700.25", "9.9E+37"), "line 3 .* overload"),
        (CLEAN.replace("700.25", "1,700.25"), "line 3 .* 4 cells"),
        (CLEAN + "second run\n" + ROWS, "line 5 .* text between"),
        ("t_s,a,b\n1,(2.5),3\n2,(3.5),4\n", "minus sign"),
        ("t_s;v\n1;0,5\n2;0.25\n3;1.250\n", "both been used"),
        (bytes(range(256)), "binary"),
        ("t_s,echo,shots\n1,(2+3j),50\n2,(1.5-2e-3j),50\n", "complex numbers"),
        ("version https://git-lfs.github.com/spec/v1\noid sha256:ab\nsize 120\n", "Git LFS"),
    ],
)
def test_damage_is_refused_with_its_place(text, words):
    assert refused(text, words) is None


def test_a_saved_body_of_a_request_is_not_taken_for_a_table():
    assert refused('{"time_s":[0,1,2,3],"i":[4,5,6,7]}', "post it as the body", "record.json") is None


@pytest.mark.parametrize("gap", ["", "NaN", "#N/A"])
def test_a_row_with_a_gap_is_left_out_with_a_warning(gap):
    dataset = read(CLEAN.replace("700.25", gap))
    assert dataset.axes[0].values.tolist() == [0, 5]
    assert warned(dataset, "line 3")


def test_an_axis_out_of_order_is_kept_with_a_warning():
    dataset = read(CLEAN + CLEAN)
    assert dataset.axes[0].values.tolist() == [0, 2.5, 5] * 2
    assert warned(dataset, "changes direction")


def test_units_convert_to_their_base():
    assert [Axis("x", unit, [2]).in_si()[0][0] for unit in ("ns", "GHz", "kG", "mT")] == [2e-9, 2e9, 0.2, 2e-3]
    assert Axis("x", "furlong", [2]).in_si()[1] is None


def sweep(second="Time [s]", first=range(1, 7)):
    rows = [f"{count} {3400 + n % 3} {n // 3 * 5} {n * n}\n" + "\n" * (n % 3 == 2) for n, count in enumerate(first)]
    return f"  index   Field [G]   {second}   Intensity []\n\n" + "".join(rows)


@pytest.mark.parametrize("first", [range(1, 7), [1, 2, 3] * 2])
@pytest.mark.parametrize(("name", "unit"), [("Time", "s"), ("Power", "mW"), ("Angle", "deg")])
def test_a_row_for_each_point_of_a_sweep_makes_a_matrix(name, unit, first):
    dataset = read(sweep(f"{name} [{unit}]", first))
    assert dataset.values.tolist() == [[0, 1, 4], [9, 16, 25]]
    assert axes_of(dataset) == [(name, unit, [0, 5]), ("Field", "G", [3400, 3401, 3402])]


def test_the_option_axes_orders_or_flattens_a_sweep():
    turned = read(sweep(), axes=["Field", "Time"])
    assert turned.values.tolist() == [[0, 9], [1, 16], [4, 25]]
    assert [axis.unit for axis in turned.axes] == ["G", "s"]
    assert read(sweep(), axes="Field", signal="Intensity").values.shape == (6,)
    assert refused(sweep(first=range(1, 6)), "each pair") == "axes"
    assert refused(sweep(), "one or two axes", axes=["Time", "Time"]) == "axes"


def test_a_table_that_lies_in_rows_is_turned():
    dataset = read("0 2 4 6 8 10 12 14\n9 7 8 5 6 3 4 1\n", axis_unit="ns")
    assert dataset.values.tolist() == [9, 7, 8, 5, 6, 3, 4, 1]
    assert dataset.axes[0].values.tolist() == list(range(0, 16, 2))
    assert warned(dataset, "read as a column")


def test_a_column_named_min_is_not_in_minutes():
    assert refused("Min,Max\n1,5\n2,6\n", "no known unit") == "axis_unit"
