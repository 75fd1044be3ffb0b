"""The text exports of network analysers."""

import numpy as np
import pytest

from tests.drivers.readers.support import axes_of, read, refused, warned

PNA = (
    "!CSV A.01.01\n\nBEGIN CH1_DATA\nFreq(Hz),S11(DB),S11(DEG)\n5,0,0\n6,0,0\nEND\n\n"
    "BEGIN CH2_DATA\nFreq(Hz),S21(DB),S21(DEG)\n1,-20,90\n2,-40,180\nEND\n"
)
ANRITSU = (
    "MS46000\n!PARAMETER:,S11,S21\nPNT,FREQ1.HZ,LOGMAG1,PHASE1.DEG,FREQ2.HZ,LOGMAG2,PHASE2.DEG\n"
    "1,7,0,0,7,-20,90\n2,8,0,0,8,-40,180\n"
)


@pytest.mark.parametrize(("text", "frequencies"), [(PNA, [1, 2]), (ANRITSU, [7, 8])])
def test_the_parameter_chooses_a_trace(text, frequencies):
    assert refused(text, "S11, S21") == "parameter"
    dataset = read(text, parameter="s21")
    np.testing.assert_allclose(dataset.values, [0.1j, -0.01], atol=1e-15)
    assert axes_of(dataset)[0][1:] == ("Hz", frequencies)
    assert read(text, parameter="S11").values.tolist() == [1, 1]


def test_damage_in_a_later_block_is_refused_with_its_line():
    refused(PNA.replace("-40", "4O"), "line 12 ", parameter="S21")
    refused(PNA.removesuffix(",180\nEND\n"), "truncated", parameter="S21")
    refused(PNA.replace("S11", "S21"), "in 2 blocks", parameter="S21")


def test_a_trace_is_not_given_the_frequencies_of_another():
    text = ANRITSU.replace("8,-40", "9,-40")
    assert refused(text, "different axes", parameter="S21") == "axes"
    assert read(text, axes="FREQ2.HZ", signal=["LOGMAG2", "PHASE2"]).axes[0].values.tolist() == [7, 9]


@pytest.mark.parametrize("line_end", ["\n", ",\n", " \n "])
def test_a_fieldfox_gives_its_units_in_comments(line_end):
    text = "! FILETYPE CSV\n! DATA Freq,S11,S21\n! FREQ UNIT MHz\n! DATA UNIT dB\nBEGIN\n1,0,-20\n2,0,-40\nEND\n"
    dataset = read(text.replace("\n", line_end), parameter="S21")
    np.testing.assert_allclose(dataset.values, [0.1, 0.01])
    assert axes_of(dataset) == [("Freq", "MHz", [1, 2])]


def test_the_zeros_beside_a_real_ena_trace_are_no_trace():
    text = '"# Channel 1"\n"# Trace 1"\nFrequency, Formatted Data, Formatted Data\n1, -20, +0E+000\n2, -40, +0E+000\n'
    assert refused(text, "columns") == "columns"
    np.testing.assert_allclose(read(text, columns="db", axis_unit="Hz").values, [0.1, 0.01])


def test_a_parameter_that_chooses_nothing_is_warned_of():
    assert warned(read("f (Hz),re,im\n1,2,3\n2,3,4\n", parameter="S21"), "chose nothing")
