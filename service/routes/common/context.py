"""What the routes work on."""

import threading
from pathlib import Path
from typing import Annotated

from fastapi import Depends, Request

from pulses import Rig
from pulses.progress import Progress
from service.instrument.owner import Owner
from service.operations.budget import Budget, checkpoint
from service.operations.calibration.calibrations import Calibrations
from service.operations.datasets import Datasets
from service.operations.designs import Designs
from service.operations.experiments import Experiments
from service.operations.jobs import Jobs
from service.operations.simulator import Simulator
from service.operations.tuneup.tuneups import Tuneups
from service.store import Database, claim


class Bench:
    """One spectrometer with its store.

    Args:
        rig: The server's own rig.
        data_dir: The data folder, which this locks until `close`.
        memory_bytes: The budget of memory for requests and jobs. Left out, it is fitted to the PC.
    """

    def __init__(self, rig: Rig, data_dir: Path, memory_bytes: int | None = None) -> None:
        self.rig, self.budget, self.closing = rig, Budget(memory_bytes), threading.Event()
        self._claim = claim(data_dir)
        self.owner = Owner(rig, data_dir)  # before the store, which may be broken: this switches off what was left on
        try:
            self.database = Database(data_dir)
            self.owner.keep_journal_in(self.database)  # it may switch off too, so it comes before anything slow
            self.database.tidy()
            self.jobs = Jobs(self.database, self.budget)
        except BaseException:
            self.owner.close()
            self._claim.release()
            raise
        self.datasets = Datasets(self.database)
        self.designs = Designs(rig, self.database)
        self.experiments = Experiments(rig, self.database, self.designs)
        self.calibrations = Calibrations(rig, self.database, self.datasets, self.experiments)
        self.tuneups = Tuneups(rig, self.database, self.budget, self.datasets, self.experiments)
        self.simulator = Simulator(rig, self.owner)

    @property
    def checkpoint(self) -> Progress:
        """The `progress` for a request's computation. It raises once the client has gone or the service is ending."""
        return checkpoint()

    def close(self) -> None:
        """Switch the outputs off, end all work and unlock the data folder."""
        self.closing.set()
        try:
            self.owner.close()
        finally:
            self.tuneups.close()
            self.jobs.close()
            self._claim.release()


async def _bench(request: Request) -> Bench:
    bench: Bench = request.app.state.bench
    return bench


TheBench = Annotated[Bench, Depends(_bench)]
