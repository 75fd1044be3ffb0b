"""A seeded random walk through all that can happen round a start, with the emulators read directly after each step.

The outputs may be on only after an acknowledged start that nothing has ended, or while the service reports that it
cannot reach the instrument. While no service lives, a mark must be there for the next one.
"""

import random
import socket
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import psutil
import pytest

from drivers import AWG_MODELS
from service import load_rig
from service.instrument.marks import marks_in
from tests.effort import long
from tests.service.instrument.support import Service, eventually, locked_store, write_rig
from tests.service.support import experiment, running

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="limits another process's file size")
PROFILE = {"timeout_s": 0.5, "run_timeout_s": 0.5}


class Walk:
    """Two AWGs of one model, one data folder, and a service whose rig names one of the two."""

    def __init__(self, folder, emulators, model, seed):
        self.chance, self.data, self.awgs = random.Random(seed), folder / "data", emulators
        self.rigs = {
            awg: write_rig(folder / f"{k}.toml", model, awg.resource, PROFILE) for k, awg in enumerate(emulators)
        }
        rig = load_rig(self.rigs[emulators[0]]).merged({"spins": {"coupling_spread": 0}})
        with running(self.data, rig.model_dump(exclude_none=True)) as client:
            made = [experiment(client, {"kind": "hahn", "tau_s": tau_s}) for tau_s in (40e-6, 50e-6)]
        self.samples = {body["id"]: body["waveform"]["samples"] for body in made}
        self.store_trouble, self.locked, self.faulty = ExitStack(), False, set()
        self.awg, self.service, self.loaded = emulators[0], None, None
        self.wanted = None
        """The AWG whose acknowledged start nothing has ended."""
        self.starts, self.runs = 0, [None]

    def steps(self):
        """What can happen next, with how likely each is."""
        repairs = {self.heal: 3 * bool(self.faulty), self.free_store: 6 * bool(self.locked)}
        if self.service is None:
            return {self.restart: 8, self.silence: 1} | repairs
        return repairs | {
            self.upload: 2 if self.loaded else 12,
            self.start: 8 if self.loaded else 1,
            self.start_with_deadline: 2 * bool(self.loaded),
            self.renew: 3,
            self.renew_against_a_stop: 2 * bool(self.loaded),
            self.start_and_hang_up: 2 * bool(self.loaded),
            self.start_and_die: 1 * bool(self.loaded),
            self.stop: 2,
            self.kill: 1,
            self.terminate: 1,
            self.lock_store: 1 * (not self.locked),
            self.fill_disk: 1 * (not self.locked),
            self.silence: 1,
            self.slow_down: 1,
        }

    def post(self, path, body=None):
        answer = self.service.client.post(path, json=body)
        assert answer.status_code in (200, 409, 502, 503, 507), answer.text
        if (run := answer.json().get("run_id")) and run != self.runs[-1]:
            self.runs.append(run)
        return answer.status_code

    def upload(self):
        if self.locked == "locked":  # an upload would only wait for the store
            self.free_store()
        key = self.chance.choice(list(self.samples))
        status = self.post(f"/v1/experiments/{key}/upload")
        self.loaded = key if status == 200 else None
        self.wanted = self.wanted if status in (409, 507) else None

    def start(self, **more):
        named = self.chance.choice([None, self.loaded, self.loaded, *self.samples])
        status = self.post("/v1/awg/start", {"experiment_id": named, **more})
        if status == 200:
            assert not self.locked, "a start was acknowledged that cannot have been recorded"
            assert named is None or len(self.awg.playback().i_volts) == self.samples[named]
            assert self.awg.emitting or more
            self.wanted, self.starts = self.awg, self.starts + 1
        elif status in (502, 503):
            self.wanted = self.loaded = None
        return status

    def start_with_deadline(self):
        if self.start(stop_after_s=0.1) == 200:
            eventually(lambda: not self.awg.emitting or self.reported(self.awg))
            self.wanted = None

    def renew(self):
        """Of any run so far. It never makes an AWG wanted, so `check` finds whatever it switches on."""
        run = self.chance.choice(self.runs[-3:])
        status = self.post("/v1/awg/start", {"renew_only": True, "run_id": run, "stop_after_s": 1000})
        if status == 200:
            assert self.wanted
            assert run in (None, self.runs[-1])
        elif status in (502, 503):
            self.wanted = self.loaded = None

    def renew_against_a_stop(self):
        if self.start(stop_after_s=1000) == 200:
            renewal = {"run_id": self.runs[-1]}
            with ThreadPoolExecutor(2) as pool:
                renewals = [pool.submit(self.post, "/v1/awg/start", renewal) for _ in range(6)]
                time.sleep(self.chance.uniform(0, 0.02))
                self.stop()
            assert {each.result() for each in renewals} <= {200, 409, 502, 503}
            assert self.post("/v1/awg/start", renewal) == 409

    def _unanswered_start(self):
        """A start that is held up at the run command, if it gets that far."""
        self.stop()
        self.slow_down(fault="slow_run")
        address = self.service.client.base_url
        connection = socket.create_connection((address.host, address.port))
        connection.sendall(b"POST /v1/awg/start HTTP/1.1\r\nHost: localhost\r\n\r\n")
        time.sleep(self.chance.uniform(0, 0.3))
        return connection

    def start_and_hang_up(self):
        self._unanswered_start().close()
        self.loaded = None

    def start_and_die(self):
        with self._unanswered_start():
            self.kill()

    def stop(self):
        self.wanted = None
        assert self.post("/v1/awg/stop") != 200 or not self.awg.emitting

    def kill(self):
        self.service.kill()
        self.service = self.loaded = self.wanted = None
        if self.locked == "full":
            self.locked = False

    def terminate(self):
        self.service.process.terminate()
        assert self.service.ended() == 1 or not any(awg.emitting for awg in self.awgs)
        self.kill()

    def restart(self):
        self.free_store()
        self.awg = self.chance.choice(self.awgs)
        self.service = Service(self.rigs[self.awg], self.data)
        assert self.service.client, self.service.said

    def lock_store(self):
        self.store_trouble.enter_context(locked_store(self.data))
        self.locked = "locked"

    def fill_disk(self):
        psutil.Process(self.service.process.pid).rlimit(psutil.RLIMIT_FSIZE, (0, psutil.RLIM_INFINITY))
        self.locked = "full"

    def free_store(self):
        self.store_trouble.close()
        if self.locked == "full":
            psutil.Process(self.service.process.pid).rlimit(psutil.RLIMIT_FSIZE, (psutil.RLIM_INFINITY,) * 2)
        self.locked = False

    def silence(self):
        self.awg.inject(
            self.chance.choice(["stall", "drop"]), after_commands=self.chance.choice([0, 0, 40]), repeat=True
        )
        self.faulty.add(self.awg)

    def slow_down(self, fault=None):
        self.awg.inject(fault or self.chance.choice(["slow_run", "late"]), delay_s=1.5)
        self.faulty.add(self.awg)

    def heal(self):
        while self.faulty:
            self.faulty.pop().clear_faults()
        for awg in self.awgs:
            if self.service and awg is not self.wanted:  # with no request from anybody
                eventually(lambda awg=awg: not awg.emitting)

    def reported(self, awg):
        status = self.service.client.get("/v1/awg").json()
        return "may be on" in (status.get("error") or "") and awg.resource in status["error"]

    def check(self):
        for awg in self.awgs:
            if awg.emitting and awg is not self.wanted:
                if self.service is None:
                    assert any(address.is_at(awg.resource) for address in marks_in(self.data).values())
                else:
                    assert self.reported(awg) or not awg.emitting


@pytest.mark.parametrize(
    ("model", "seed", "steps"),
    [("tek-awg5014", 0, 15), *(long(model, seed, 60) for seed, model in enumerate(AWG_MODELS * 2, 1))],
)
def test_the_outputs_are_on_only_while_someone_wants_them_on(tmp_path, emulate, model, seed, steps):
    walk = Walk(tmp_path, [emulate(model), emulate(model)], model, seed)
    try:
        for count in range(10 * steps):
            if count >= steps and walk.starts:  # a walk without any start would show nothing
                break
            choices = walk.steps()
            (step,) = walk.chance.choices(list(choices), list(choices.values()))
            print(step.__name__)
            step()
            walk.check()
        assert walk.starts
        walk.free_store()
        walk.heal()
        walk.stop() if walk.service else walk.restart()
        eventually(lambda: not any(awg.emitting for awg in walk.awgs))
    finally:
        walk.store_trouble.close()
        if walk.service:
            walk.service.kill()
