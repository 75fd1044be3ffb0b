"""How soon the service's stop switches off while a call to the AWG hangs: python -m tests.benchmarks.hanging [MODEL]

The AWG is an emulator behind a raw socket, a VXI-11 server or a HiSLIP server, all on loopback. A time runs from the
request to the answer that confirms "off". The benchmark ends with an error if one is over 2 s.
"""

import os
import sys
import tempfile
import time
from pathlib import Path

from tests.benchmarks.timing import print_machine
from tests.drivers.gateways import GATEWAYS
from tests.drivers.hangs import HANGS, STOP, lab_with
from tests.drivers.support import MODEL
from tests.service.support import play, post

LIMIT_S = 2.0


def time_to_stop(lab, hang):
    play(lab.client, lab.experiment)
    hanging = HANGS[hang](lab)
    assert lab.gateway.emulator.emitting
    began = time.perf_counter()
    post(lab.client, STOP, status=200)
    taken = time.perf_counter() - began
    assert not lab.gateway.emulator.emitting
    if hanging:
        hanging.result(60)
    return taken


if __name__ == "__main__":
    os.environ["PYVISA_LIBRARY"] = "@py"
    model = sys.argv[1] if sys.argv[1:] else MODEL
    print_machine()
    print(f"{model}: seconds until a stop is confirmed, by what hangs")
    print(" " * 8 + "".join(f"{name:>14}" for name in (*HANGS, "longest")))
    longest = []
    for transport in GATEWAYS:
        with tempfile.TemporaryDirectory() as folder, lab_with(model, transport, Path(folder)) as lab:
            times = [time_to_stop(lab, hang) for hang in HANGS]
        longest.append(max(times))
        print(f"{transport:8}" + "".join(f"{seconds:14.2f}" for seconds in (*times, max(times))))
    if max(longest) > LIMIT_S:
        sys.exit(f"A stop took longer than {LIMIT_S:g} s.")
