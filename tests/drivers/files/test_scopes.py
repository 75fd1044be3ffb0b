"""The text exports of oscilloscopes."""

import pytest

from tests.drivers.files.support import axes_of, read, refused, warned

_SETTINGS = ("Record Length,4,Points", "Sample Interval,0.5,s", "Source,CH{},", ",,")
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


@pytest.mark.parametrize("kind", ["tektronix beside", "tektronix above", "rigol counted"])
def test_two_channels_can_be_i_and_q(kind):
    assert read(EXPORTS[kind], signal=["ch2", "ch1"]).values[0] == 5 + 1j
    assert read(EXPORTS[kind], columns="re_im").values[0] == 1 + 5j
    assert read(EXPORTS[kind], signal="CH2").values.tolist() == [5, 6, 7, 8]
    assert refused(EXPORTS[kind], "CH1", signal="CH3") == "signal"


@pytest.mark.parametrize("kind", ["tektronix beside", "tektronix above"])
def test_fewer_samples_than_declared_is_truncation(kind):
    refused(EXPORTS[kind].rstrip().rpartition("\n")[0] + "\n", "truncated: it has 3 of its 4")


def test_a_rounded_time_column_is_warned_of_and_can_be_replaced():
    text = "X,CH1\nSecond,Volt\n1.0,1\n1.0,2\n1.1,3\n"
    assert warned(read(text), "repeats values")
    dataset = read(text, axes=[None], axis_step=40, axis_start=1000, axis_unit="ms")
    assert (dataset.values.tolist(), axes_of(dataset)) == ([1, 2, 3], [("time", "ms", [1000, 1040, 1080])])
