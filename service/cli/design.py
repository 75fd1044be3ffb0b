"""`echodrive design`: one design with a progress bar, kept in the store."""

import signal
import threading
from collections.abc import Callable

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from pulses import DesignProgress
from service.operations.designs import DesignRequest, Designs, StoredDesign


def run_design(designs: Designs, request: DesignRequest, say: Callable[[str], None]) -> StoredDesign:
    """Run and store a design, and print its figures beside the baselines'.

    The first Ctrl+C ends the search and keeps the best so far. A second abandons it.
    """
    designs.check(request)
    interrupted, usual = threading.Event(), signal.getsignal(signal.SIGINT)

    def interrupt(*_: object) -> None:
        interrupted.set()
        signal.signal(signal.SIGINT, usual)

    columns = BarColumn(), TaskProgressColumn(), TimeElapsedColumn(), TextColumn("{task.description}")
    with Progress(*columns, console=Console(stderr=True)) as bar:
        task = bar.add_task("starting", total=1.0)

        def watch(progress: DesignProgress) -> bool:
            text = f"iteration {progress.iteration}, best {progress.best_value or 0:.5g}"
            bar.update(task, completed=progress.fraction, description=text)
            return interrupted.is_set()

        signal.signal(signal.SIGINT, interrupt)
        try:
            stored = designs.create(request, watch)
        finally:
            signal.signal(signal.SIGINT, usual)
        bar.update(task, completed=1.0)
    _show(stored, say)
    return stored


def _show(stored: StoredDesign, say: Callable[[str], None]) -> None:
    columns = {"design": stored.figures} | {shape: judged.figures for shape, judged in stored.baselines.items()}
    say(f"{'':22}" + "".join(f"{name:>12}" for name in columns))
    for figure, value in stored.figures:
        if value is not None:
            values = (getattr(figures, figure) for figures in columns.values())
            say(f"{figure:22}" + "".join(f"{'-':>12}" if v is None else f"{v:12.5g}" for v in values))
    if stored.sequence:
        sequences = [stored.sequence, *(judged.sequence for judged in stored.baselines.values())]
        for name in ("repetition_rate_hz", "tau_s", "echoes"):  # a Hahn echo has no field for its one echo
            say(f"{name:22}" + "".join(f"{getattr(one, name, 1):12.5g}" for one in sequences))
        say(f"These figures are for initial_state = {stored.sequence.initial_state}.")
    for warning in stored.warnings:
        say(f"Warning: {warning}")
    ending = "The search was interrupted; the best so far is stored" if stored.stopped == "cancelled" else "Stored"
    say(f"{ending} as {stored.name or stored.id}.")
