"""What the routes work on."""

import logging
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Annotated

from fastapi import Depends, Request

from drivers import AwgError
from pulses import Rig
from service.instrument.journal import Journal
from service.instrument.owner import Owner
from service.operations.calibration.calibrations import Calibrations
from service.operations.datasets import Datasets
from service.operations.designs import Designs
from service.operations.experiments import Experiments
from service.operations.jobs import Jobs
from service.operations.simulator import Simulator
from service.refusals.exceptions import Conflict, StoreError
from service.store.database import Database, claim


class Bench:
    """One spectrometer with its store."""

    def __init__(self, rig: Rig, data_dir: Path) -> None:
        self.rig = rig
        self._claim = claim(data_dir)
        try:
            self.database = Database(data_dir)
        except StoreError:
            self._claim.release()
            raise
        self.datasets = Datasets(self.database)
        self.designs = Designs(rig, self.database)
        self.experiments = Experiments(rig, self.database, self.designs)
        self.calibrations = Calibrations(rig, self.database, self.datasets, self.experiments)
        self.jobs = Jobs(self.database)
        self.journal = Journal(self.database)
        self.owner = Owner(rig, self.journal)
        self.simulator = Simulator(rig, self.owner)
        self.stopper = ThreadPoolExecutor(1, "stop")
        """A thread of its own, so that no amount of other work can hold up a stop."""
        self._closing = False

    def make_safe(self) -> None:
        """Switch off outputs that a service which was killed has left on."""
        if self.journal.left_running():
            try:
                self.owner.stop()
            except AwgError as error:
                logging.getLogger("echodrive").error("The AWG's outputs may still be on from an earlier run: %s", error)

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
            self.stopper.shutdown()
            self.journal.close()
            self._claim.release()


async def _bench(request: Request) -> Bench:
    bench: Bench = request.app.state.bench
    return bench


TheBench = Annotated[Bench, Depends(_bench)]
