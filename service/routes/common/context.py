"""What the routes work on."""

from pathlib import Path
from typing import Annotated

from fastapi import Depends, Request

from pulses import Rig
from service.instrument.owner import Owner
from service.operations.calibration.calibrations import Calibrations
from service.operations.datasets import Datasets
from service.operations.designs import Designs
from service.operations.experiments import Experiments
from service.operations.jobs import Jobs
from service.operations.simulator import Simulator
from service.refusals.exceptions import Conflict
from service.store.database import Database, claim


class Bench:
    """One spectrometer with its store."""

    def __init__(self, rig: Rig, data_dir: Path) -> None:
        self.rig = rig
        self._claim = claim(data_dir)
        self.owner = Owner(rig, data_dir)  # before the store, which may be broken: this switches off what was left on
        try:
            self.database = Database(data_dir)
            self.jobs = Jobs(self.database)
            self.owner.keep_journal_in(self.database)
        except BaseException:
            self.owner.close()
            self._claim.release()
            raise
        self.datasets = Datasets(self.database)
        self.designs = Designs(rig, self.database)
        self.experiments = Experiments(rig, self.database, self.designs)
        self.calibrations = Calibrations(rig, self.database, self.datasets, self.experiments)
        self.simulator = Simulator(rig, self.owner)
        self._closing = False

    def checkpoint(self, _: float) -> None:
        """Ends a computation that a request is waiting for, once the service is shutting down."""
        if self._closing:
            raise Conflict("the service is shutting down")

    def close(self) -> None:
        self._closing = True
        try:
            self.owner.close()
        finally:
            self.jobs.close()
            self._claim.release()


async def _bench(request: Request) -> Bench:
    bench: Bench = request.app.state.bench
    return bench


TheBench = Annotated[Bench, Depends(_bench)]
