"""Runs the same work in the first release and in today's tree, each in a process of its own.

The work is a generator function. It sets up and warms up, yields what is to be timed, and then clears away. Only its
source is sent to the process, so it imports what it needs in its own body, and uses names that both trees have.
Arguments and results are pickled, so keep them to plain data. `request` is such a function:

    old, new = compare(request, "/v1/experiments", body, RIGS / "x-band.toml", repeats=3)
    print(old.seconds / new.seconds, old.peak_bytes, new.result["prediction"]["snr"])
"""

import inspect
import io
import os
import pickle
import subprocess
import sys
import tarfile
import tempfile
import threading
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import platformdirs
import psutil

FIRST_RELEASE = "4adfce1"
TODAY = Path(__file__).resolve().parents[2]
RIGS = TODAY / "tests/data/rigs"


class Measured(NamedTuple):
    seconds: float
    cpu_seconds: float
    """Of all the threads of the process."""
    peak_bytes: int
    """The most that the process held in memory during the work."""
    result: Any


def first_release():
    """The folder of that commit. It is kept between runs, and with it the kernels that were compiled there."""
    folder = platformdirs.user_cache_path("echodrive", appauthor=False) / FIRST_RELEASE
    if not folder.exists():
        archive = subprocess.run(["git", "archive", FIRST_RELEASE], cwd=TODAY, stdout=subprocess.PIPE, check=True)
        folder.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder.parent) as draft:
            with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
                files.extractall(Path(draft) / "tree", filter="data")
            (Path(draft) / "tree").rename(folder)
    return folder


@contextmanager
def prepared(tree, work, *arguments, **options):
    """Sets up the work in a process that imports from `tree`. Gives a function that does it once, and measures it.

    That function hands its own arguments on to what the work has yielded.
    """
    environment = os.environ | {"PYTHONPATH": str(tree)}
    command = [sys.executable, "-P", __file__]
    with subprocess.Popen(command, cwd=tree, env=environment, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:

        def ask(*message):
            pickle.dump(message, process.stdin)
            process.stdin.flush()
            try:
                return pickle.load(process.stdout)
            except EOFError:
                raise RuntimeError(f"`{work.__name__}` failed in {tree}; its error is above.") from None

        try:
            ask(inspect.getsource(work), work.__name__, arguments, options)
            yield lambda *given: Measured(*ask(*given))
        except BaseException:
            process.kill()
            raise


def best(runs):
    """The shortest times of several runs, the highest peak and the last result."""
    seconds, cpu_seconds, peaks, results = zip(*runs, strict=True)
    return Measured(min(seconds), min(cpu_seconds), max(peaks), results[-1])


def measure(work, *arguments, repeats=1, **options):
    """The best of some runs in today's tree."""
    with prepared(TODAY, work, *arguments, **options) as run:
        return best([run() for _ in range(repeats)])


def compare(work, *arguments, repeats=1, **options):
    """The best runs in the first release and today. The two take turns, so that a busy machine slows both."""
    with ExitStack() as stack:
        sides = [stack.enter_context(prepared(tree, work, *arguments, **options)) for tree in (first_release(), TODAY)]
        return tuple(map(best, zip(*([run() for run in sides] for _ in range(repeats)), strict=True)))


def request(route, body, rig_file=None, warm_with=None):
    """Work: a POST to a service on loopback. A job is waited for. The result is the answer, or the finished job.

    The rig is `paper` unless a file is given. The service is warmed with the body `warm_with`, if there is one. The
    first release has one solver and one state, the saturated one, so the fields that ask for them are left out there.
    A run may be given another body.
    """
    import tempfile
    import time
    from pathlib import Path

    from pulses import preset
    from service import create_app, load_rig

    try:
        from service.cli.background import serving

        def known(part):
            return part

    except ImportError:
        from service.commands.background import serving

        def known(part):
            if not isinstance(part, dict):
                return part
            return {key: known(item) for key, item in part.items() if key != "solver" and item != "saturated"}

    def post(body=body):
        response = client.post(route, json=known(body), timeout=None)
        assert response.is_success, response.text
        answer = response.json()
        while response.status_code == 202 and answer["state"] in ("queued", "running"):
            time.sleep(0.02)
            answer = client.get(f"/v1/jobs/{answer['id']}").json()
        return answer

    rig = load_rig(rig_file) if rig_file else preset("paper")
    with tempfile.TemporaryDirectory() as folder, serving(create_app(rig, Path(folder))) as client:
        if warm_with:
            post(warm_with)
        yield post


def _timed(work, arguments):
    process, done = psutil.Process(), threading.Event()
    sizes = [process.memory_info().rss]

    def watch():
        while not done.wait(0.02):
            sizes.append(process.memory_info().rss)

    threading.Thread(target=watch, daemon=True).start()
    start, cpu_start = time.perf_counter(), time.process_time()
    result = work(*arguments)
    seconds, cpu_seconds = time.perf_counter() - start, time.process_time() - cpu_start
    done.set()
    return seconds, cpu_seconds, max(*sizes, process.memory_info().rss), result


def _serve():
    """The other end of `prepared`. What the work prints goes to the standard error."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    source, name, arguments, options = pickle.load(sys.stdin.buffer)
    exec(source, names := {})
    with contextmanager(names[name])(*arguments, **options) as work:
        answer = None
        while True:
            pickle.dump(answer, answers)
            answers.flush()
            if not sys.stdin.buffer.peek(1):
                return
            answer = _timed(work, pickle.load(sys.stdin.buffer))


if __name__ == "__main__":
    _serve()
