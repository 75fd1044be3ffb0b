"""Clients that others wrote drive the emulators, and what they upload decodes to what they meant."""

from contextlib import closing

import numpy as np
import pytest

from drivers import awg_profile, open_awg, start_emulator
from tests.drivers.support import Client, port_of, shot_for

pytestmark = pytest.mark.extras

WAVE = 0.9 * np.sin(np.linspace(0, 40, 480))
FIRST, SECOND = np.arange(480) % 7 < 3, np.arange(480) > 400


@pytest.fixture(autouse=True)
def _no_files_left_behind(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def qcodes():
    import qcodes

    qcodes.config.telemetry.enabled = False
    yield qcodes
    qcodes.Instrument.close_all()


def assert_no_error(emulator):
    with closing(Client(emulator)) as client:
        assert client.ask("SYST:ERR?") == '0,"No error"'


def assert_within_a_code(volts, levels, range_volts, max_code=8191):
    np.testing.assert_allclose(volts, levels * range_volts, rtol=0, atol=range_volts / max_code)


def test_qcodes_uploads_to_the_awg5014(qcodes, emulator):
    from qcodes.instrument_drivers.tektronix import TektronixAWG5014

    awg = TektronixAWG5014("awg", emulator.resource, visalib="@py", terminator="\n")
    awg.write('WLISt:WAVeform:NEW "w",1,INTEGER')  # it deletes the name first, there or not
    awg.send_waveform_to_list(WAVE, FIRST.astype(int), SECOND.astype(int), "w")
    awg.write("")  # it leaves its block without a terminator
    awg.clock_freq(5e8)
    for n in (1, 2):
        getattr(awg, f"ch{n}").waveform("w")
        getattr(awg, f"ch{n}").amp(float(n))
    awg.ch1.state(1)
    awg.run()
    assert awg.get_state() == "Running"
    played = emulator.playback()
    assert (played.sample_rate_hz, emulator.emitting) == (5e8, True)
    assert_within_a_code(played.i_volts, WAVE, 0.5)
    assert_within_a_code(played.q_volts, WAVE, 1.0)
    assert (played.gate.tolist(), played.trigger.tolist()) == (FIRST.tolist(), SECOND.tolist())
    assert_no_error(emulator)


@pytest.mark.parametrize("kind", ["INTEGER", "REAL"])
def test_tek_awg_uploads_a_sequence_to_the_awg5014(emulator, kind):
    import tek_awg

    def waveform(levels):
        samples = levels.astype(np.float32) if kind == "REAL" else np.rint(8191 + 8191 * levels).astype(np.uint16)
        return tek_awg.Waveform(samples, FIRST, SECOND)

    with closing(tek_awg.TekAwg.connect_raw_visa_socket("127.0.0.1", port_of(emulator), "@py")) as awg:
        awg.new_waveform("up", waveform(WAVE), chunk_size=200)
        awg.new_waveform("down", waveform(-WAVE))
        awg.set_run_mode("SEQ")
        awg.set_amplitude(2.0)
        awg.set_seq_length(2)
        awg.set_seq_element(1, tek_awg.SequenceEntry(["up", "down", "up", "up"], wait=True, loop_count=3))
        last = tek_awg.SequenceEntry(["down", "up", "up", "up"], wait=True, goto_ind=1, goto_state=True)
        awg.set_seq_element(2, last)
        assert list(awg.get_waveform_lengths(["up", "down"])) == [480, 480]
    played, wanted = emulator.playback(), np.concatenate([WAVE, WAVE, WAVE, -WAVE])
    assert_within_a_code(played.i_volts, wanted, 1.0)
    assert_within_a_code(played.q_volts, -wanted, 1.0)
    assert (played.gate.tolist(), played.trigger.tolist()) == (FIRST.tolist() * 4, SECOND.tolist() * 4)
    assert played.shot_starts == (0, 1440)
    assert_no_error(emulator)


@pytest.mark.parametrize(
    ("model", "facts", "name"),
    [("tek-awg5200", {"channels": 8}, "TektronixAWG5208"), ("tek-awg70000", {}, "TektronixAWG70002A")],
)
def test_qcodes_sets_and_runs_what_is_loaded(qcodes, model, facts, name):
    from qcodes.instrument_drivers import tektronix

    profile = awg_profile(model, facts)
    with start_emulator(model, profile=profile) as emulator, open_awg(model, emulator.resource) as ours:
        ours.upload(shot_for(profile))
        before = emulator.playback()
        awg = getattr(tektronix, name)("awg", emulator.resource, visalib="@py")
        (sequence,) = awg.sequenceList
        assert len(awg.waveformList) == 4
        awg.ch1.setSequenceTrack(sequence, 2)
        awg.ch1.awg_amplitude(0.25)
        awg.sample_rate(2e9)
        awg.all_output_off(False)
        awg.ch1.state(1)
        awg.play(wait_for_running=False)
        assert (awg.run_state(), emulator.emitting) == ("Waiting for trigger", True)
        after = emulator.playback()
        assert after.sample_rate_hz == 2e9
        np.testing.assert_array_equal(after.i_volts, before.q_volts / 2)
        awg.stop()
        assert (awg.run_state(), emulator.emitting) == ("Stopped", False)
        assert_no_error(emulator)


@pytest.fixture(scope="module")
def tm_manager():
    """There can be only one in a process."""
    from tm_devices import DeviceManager
    from tm_devices.helpers import DMConfigOptions

    options = DMConfigOptions(standalone=True, check_for_updates=False, log_file_level="NONE")
    manager = DeviceManager(verbose=False, config_options=options)
    yield manager
    manager.close()


@pytest.fixture
def tm_connect(tm_manager):
    yield lambda emulator: tm_manager.add_awg("127.0.0.1", connection_type="SOCKET", port=port_of(emulator))
    tm_manager.remove_all_devices()


def test_tm_devices_sets_the_awg5014(tm_connect, emulator, client):
    commands = tm_connect(emulator).commands
    client.load("w", bytes.fromhex("0000 ff1f fe3f") * 100)
    commands.awgcontrol.rmode.write("SEQuence")
    commands.sequence.length.write(1)
    for n in (1, 2):
        commands.sequence.element[1].waveform[n].write('"w"')
    commands.sequence.element[1].loop.count.write(2)
    commands.source[1].voltage.level.immediate.amplitude.write(2.0)
    assert commands.awgcontrol.rstate.query() == "0"
    assert emulator.playback().i_volts.tolist() == pytest.approx([-1, 0, 1] * 200)
    assert_no_error(emulator)


@pytest.mark.parametrize(("model", "bits", "shifts"), [("tek-awg5200", 14, (7, 6)), ("tek-awg70000", 8, (6, 7))])
def test_tm_devices_uploads_a_sequence_in_the_vendors_spelling(tm_connect, model, bits, shifts):
    wave, first, second = (np.tile(array, 5) for array in (WAVE, FIRST, SECOND))
    with start_emulator(model) as emulator:
        awg = tm_connect(emulator)
        commands, visa = awg.commands, awg.visa_resource
        commands.wlist.waveform.new.write('"w",2400')
        visa.write_binary_values(f'{commands.wlist.waveform.data.cmd_syntax} "w",0,2400,', wave, "f")
        marks = first << shifts[0] | second << shifts[1]
        visa.write_binary_values(f'{commands.wlist.waveform.marker.data.cmd_syntax} "w",0,2400,', marks, "B")
        commands.slist.sequence.new.write('"s",1,2')
        step = commands.slist.sequence.stepx[1]
        step.rcount.write('"s",3')
        step.winput.write('"s",ITRigger')
        step.goto.write('"s",FIRSt')
        commands.trigger.interval.write(0.002)
        for n in (1, 2):
            step.tassetx[n].waveform.write('"s","w"')
            commands.sourcex[n].casset.sequence.write(f'"s",{n}')
            commands.sourcex[n].dac.resolution.write(bits)
            commands.sourcex[n].voltage.level.immediate.amplitude.write(0.4)
        assert commands.wlist.size.query() == "1"
        played = emulator.playback()
        assert_within_a_code(played.i_volts, np.tile(wave, 3), 0.2, 2 ** (bits - 1) - 1)
        assert (played.gate.tolist(), played.trigger.tolist()) == (first.tolist() * 3, second.tolist() * 3)
        assert played.trigger_period_s == 0.002
        assert_no_error(emulator)


@pytest.mark.parametrize(("width", "max_code", "length"), [("wpr", 8191, 480), ("wsp", 2047, 384)])
def test_pyarbtools_uploads_a_sequence_to_the_m8190a(width, max_code, length):
    from pyarbtools import instruments

    wave = WAVE[:length]
    with start_emulator("keysight-m8190a") as emulator:
        awg = instruments.M8190A("127.0.0.1", port=port_of(emulator))
        with closing(awg.instance):
            awg.write(f"instrument:couple:state 1;:trace2:dwidth {width}")
            awg.configure(res=width, fs=2e9, out1="dac", out2="dac", amp1=0.5, amp2=0.25, func1="sts", func2="sts")
            for n, sign in ((1, 1), (2, -1)):
                ids = [
                    awg.download_wfm(sign * part, ch=n, wfmFormat="real", sampleMkr=10 * n) for part in (wave, -wave)
                ]
                awg.create_sequence(2, ch=n)
                awg.insert_wfm_in_sequence(ids[0], 0, seqStart=True, markerEnable=True, loopCount=2, ch=n)
                awg.insert_wfm_in_sequence(ids[1], 1, seqEnd=True, markerEnable=True, ch=n)
            awg.play_sequence()
            awg.err_check()
        played, wanted = emulator.playback(), np.concatenate([wave, wave, -wave])
        assert (played.sample_rate_hz, emulator.emitting) == (2e9, True)
        assert_within_a_code(played.i_volts, wanted, 0.25, max_code)
        assert_within_a_code(played.q_volts, -wanted, 0.125, max_code)
        for marker, start in ((played.gate, 10), (played.trigger, 20)):
            assert marker.tolist() == [start <= k < start + 240 for k in range(length)] * 3
