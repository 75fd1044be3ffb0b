"""An emulated AWG that outlives the service, and services in processes of their own that can be killed."""

import multiprocessing
import os
import re
import sqlite3
import sys
import time
from contextlib import closing, contextmanager
from unittest.mock import patch

import httpx

from service.cli import main
from service.cli.init import rig_text
from service.store.database import FILE_NAME

QUICK = {"timeout_s": 1.0, "run_timeout_s": 1.0}
"""Profile facts with which a silent instrument is soon given up."""

# A fork server imports the product once, so that each further service starts in a fraction of a second.
_PROCESSES = multiprocessing.get_context("forkserver" if sys.platform == "linux" else "spawn")
if sys.platform == "linux":
    _PROCESSES.set_forkserver_preload([__name__])


def eventually(condition, within_s=60):
    """Wait for something that must come. The limit is far above any time that the product promises."""
    deadline = time.monotonic() + within_s
    while not (found := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return found


def write_rig(path, model, resource, profile=QUICK):
    text = rig_text(model).replace('"simulated"', f'"{resource}"')
    facts = "".join(f"{name} = {value}\n" for name, value in profile.items())
    path.write_text(re.sub(r"(?ms)^\[awg\.profile\].*?(?=^\[|\Z)", "", text) + f"\n[awg.profile]\n{facts}", "utf-8")
    return path


@contextmanager
def locked_store(data_dir):
    """As another program would lock it."""
    with closing(sqlite3.connect(data_dir / FILE_NAME, timeout=60, isolation_level=None)) as connection:
        connection.execute("BEGIN EXCLUSIVE")
        yield


def _serve(log, arguments):
    with log.open("a") as file, patch("service.app.warm_up"):
        for stream in (1, 2):
            os.dup2(file.fileno(), stream)
        sys.argv = ["echodrive", "serve", "--port", "0", *map(str, arguments)]
        main()


class Service:
    """`echodrive serve` on a rig file. `client` is None if it refused to start."""

    def __init__(self, rig_file, data_dir):
        self._log = data_dir.with_name("log.txt")
        self._log.write_text("")
        self.process = _PROCESSES.Process(target=_serve, args=(self._log, ["--rig", rig_file, "--data-dir", data_dir]))
        self.process.start()
        eventually(lambda: "running on" in self.said or not self.process.is_alive(), 300)
        found = re.search(r"running on (http://[\d.:]+)", self.said)
        self.client = found and httpx.Client(base_url=found[1], trust_env=False, timeout=120)

    @property
    def said(self):
        return self._log.read_text()

    def ended(self):
        """Wait for the process to end, and give its exit status."""
        eventually(lambda: not self.process.is_alive())
        return self.process.exitcode

    def kill(self):
        self.process.kill()
        self.ended()
        if self.client:
            self.client.close()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()
