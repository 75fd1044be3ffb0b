from itertools import count

import numpy as np

from echodrive_client import Client

_SEEDS = count()
SHORT = {"kind": "hahn", "tau_s": 50e-6, "window_s": 30e-6}
QUICK_RIG = {"spins": {"coupling_spread": 0}}


def connect(service, **options):
    """A client of the service that a plain HTTP client talks to."""
    return Client(str(service.base_url), **{"progress": False, **options})


def digitised(client, experiment, averages):
    """A segment for each shot as a digitiser that the marker starts would hold them, and its sample rate."""
    span = {"start_s": 0 if experiment.scan else experiment.timing.windows_s[0][0], "duration_s": experiment.record_s}
    records = [client.simulate(averages, step=k, seed=next(_SEEDS), **span) for k in range(len(experiment.cycle))]
    segments = np.stack([record.values for record in records], axis=-2).reshape(experiment.shots, -1)
    return segments, 1 / np.diff(records[0].time_s).mean()


def emulator_of(service):
    return service.bench.owner.awg.emulator
