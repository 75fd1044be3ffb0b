"""The text exports of oscilloscopes."""

import pytest

from tests.drivers.readers.support import axes_of, read, refused, warned

_SETTINGS = ("Record Length,4,Points", "Sample Interval,0.5,s", "Source,CH{},", ",,")
_ROWS = "-1,1,5\n-0.5,2,6\n0,3,7\n0.5,4,8\n"
_INFINIIUM = (
    ",Channel 1,Channel 2\nRevision:,0,0\nPoints:,4,4\nXInc:,5E-1,5E-1\nXOrg:,-1.0,-1.0\nXUnits:,second,second\n"
    "Max Bandwidth:,4E9,4E9\nMin Bandwidth:,0,0\nData:,,\n"
)
EXPORTS = {
    "tektronix beside": "".join(
        f"{text.format(1)},{n / 2 - 1},{n + 1},,{text.format(2)},{n / 2 - 1},{n + 5},\n"
        for n, text in enumerate(_SETTINGS)
    ),
    "tektronix above": "Model,MSO54\n\nHorizontal Units,s\nSample Interval,0.5\nRecord Length,4\n\nTIME,CH1,CH2\n"
    "-1,1,5\n-0.5,2,6\n0,3,7\n0.5,4,8\n",
    "keysight": "x-axis,1,2\nsecond,Volt,Volt\n-1.5,,\n-1,+1E+00,5\n-0.5,2,6\n0,3,7\n0.5,4,8\n1,,\n",
    "rigol counted": "X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,-2,5e-1,\n2,1,5,\n3,2,6,\n4,3,7,\n5,4,8,\n",
    "rigol timed": "X,CH1,CH2,\nSecond,Volt,Volt,\n-1,1,5,\n-0.5,2,6,\n0,3,7,\n0.5,4,8,\n",
    "rigol bare": "CH1V,CH2V,t0 =-1.0e+00, tInc = 5.0e-01,\n1,5,,\n2,6,,\n3,7,,\n4,8,,\n",
    "rigol uncounted": "CH1,CH2,Start,Increment,\nVolt,Volt,-1,5e-1\n1,5,\n2,6,\n3,7,\n4,8,\n",
    "rigol unnamed": ",CH2,CH4\nSecond,Volt,Volt\n" + _ROWS,
    "rigol converted": "Channel Data,CH 1,CH 2\nInverted =,NO,NO\nTime (s),Voltage (V),Voltage (V)\n" + _ROWS,
    "tektronix gated": "Sample Interval,0.5\nRecord Length,1000\nGating,10.0% to 10.4%\nTIME,CH1,CH2\n" + _ROWS,
    "keysight wide screen": "x-axis,1,2\nsecond,Volt,Volt\n" + "-9,,\n" * 300 + _ROWS + "9,,\n" * 300,
    "keysight infiniium": _INFINIIUM + _ROWS,
    "keysight infiniium without times": _INFINIIUM + ",1,5\n,2,6\n,3,7\n,4,8\n",
    "text siglent": "Record Length,Analog:4\nSample Interval,CH1:0.5\nHorizontal Units,ms\n"
    "Source,CH1,CH2\nSecond,Volt,Volt\n" + _ROWS,
    "text pico": "Time,Channel A,Channel B\n(s),(mV),(mV)\n\n" + _ROWS,
    "text units in words": "in s,C1 in V,C2 in V\n" + _ROWS,
    "text volts": "sec,Volt1,Volt2\n" + _ROWS,
    "text": "Time(s),CH1V,CH2V\n-1,1,5\n-0.5,2,6\n0,3,7\n0.5,4,8\n",
}


@pytest.mark.parametrize("kind", EXPORTS)
@pytest.mark.parametrize("european", [False, True])
def test_channels_are_rows_on_the_scopes_clock(kind, european):
    dataset = read(EXPORTS[kind].replace(",", ";").replace(".", ",") if european else EXPORTS[kind])
    assert dataset.format == kind.split()[0]
    assert dataset.values.tolist() == [[1, 2, 3, 4], [5, 6, 7, 8]]
    assert axes_of(dataset) == [("channel", "index", [0, 1]), ("time", "s", [-1, -0.5, 0, 0.5])]
    assert warned(dataset, "option signal")
    assert not warned(dataset, "columns are empty")


@pytest.mark.parametrize("kind", ["tektronix beside", "tektronix above", "rigol counted"])
def test_two_channels_can_be_i_and_q(kind):
    assert read(EXPORTS[kind], signal=["ch2", "ch1"]).values[0] == 5 + 1j
    assert read(EXPORTS[kind], columns="re_im").values[0] == 1 + 5j
    assert read(EXPORTS[kind], signal="CH2").values.tolist() == [5, 6, 7, 8]
    assert refused(EXPORTS[kind], "CH1", signal="CH3") == "signal"


@pytest.mark.parametrize("kind", ["tektronix beside", "tektronix above", "keysight infiniium"])
def test_fewer_samples_than_declared_is_truncation(kind):
    refused(EXPORTS[kind].rstrip().rpartition("\n")[0] + "\n", "truncated: it has 3 of its 4")


def test_a_rounded_time_column_is_warned_of_and_can_be_replaced():
    text = "X,CH1\nSecond,Volt\n1.0,1\n1.0,2\n1.1,3\n"
    assert warned(read(text), "repeats values")
    dataset = read(text, axes=[None], axis_step=40, axis_start=1000, axis_unit="ms")
    assert (dataset.values.tolist(), axes_of(dataset)) == ([1, 2, 3], [("time", "ms", [1000, 1040, 1080])])


@pytest.mark.parametrize("between", [":,", ":", ": "])
@pytest.mark.parametrize("rows", ["7\n8\n9\n", "-1,7\n-0.5,8\n0,9\n"])
def test_infiniium_settings_are_no_column_names(between, rows):
    head = "Points:3\nXInc:0.5\nXOrg:-1\nXUnits:second\nMax Bandwidth:4000\nMin Bandwidth:0\nData:\n"
    dataset = read(head.replace(":", between) + rows)
    assert (dataset.values.tolist(), axes_of(dataset)) == ([7, 8, 9], [("time", "s", [-1, -0.5, 0])])


def test_infiniium_columns_that_were_moved_are_not_taken_for_time():
    assert refused("XInc:,0.5\nXOrg:,-1\nXUnits:,second\nData:,\n7,-1\n9,-0.5\n8,0\n", "not in order") == "axes"


def test_infiniium_settings_that_were_moved_are_no_column_names_either():
    refused("0.5,XInc:\n-1,XOrg:\n0,Min Bandwidth:\n,Data:\n7,-1\n9,-0.5\n8,0\n", "not in its first column")


def test_the_axis_of_a_rigol_spectrum_is_not_taken_for_time():
    text = "X,MATH,Start,Increment,\nSequence,dBV,0,1e3\n0,-40,\n1,-30,\n"
    assert warned(read(text), "option axis_unit")
    assert axes_of(read(text, axis_unit="Hz")) == [("frequency", "Hz", [0, 1000])]


def test_a_channel_that_is_mostly_empty_is_refused():
    assert refused("x-axis,1,2\nsecond,Volt,Volt\n0,1,5\n1,2,6\n" + "2,3,\n" * 3, "empty cells") == "signal"


@pytest.mark.parametrize("key", ["Record\u00a0Length", "Satzlänge", ""])
def test_a_tektronix_trace_whose_settings_were_edited_is_not_lost(key):
    dataset = read(EXPORTS["tektronix beside"].replace("Record Length", key, 1))
    assert dataset.values.tolist() == [[1, 2, 3, 4], [5, 6, 7, 8]]


@pytest.mark.parametrize("first", ["(1)", "1-"])
def test_a_first_sample_with_an_odd_sign_is_not_taken_for_names(first):
    refused(EXPORTS["text"].replace("-1,", f"{first},"), "line 2 ")
