"""The calibration that fits fields of the rig to measured echoes through the full model."""

from collections.abc import Callable

import numpy as np

from drivers import Dataset
from pulses import Fit, InputError, Measurement, Rig, fit_rig
from pulses.progress import Progress
from service.operations.budget import hold
from service.operations.calibration.requests import RigRequest
from service.operations.experiments import Experiments
from service.operations.records import measurements_in
from service.refusals import NotFound
from service.rig.sources import changed_rig

_BYTES_PER_SAMPLE = 200
"""The fit's peak memory for each sample of its records."""
_MOST_POINTS = 12
"""Of a scan, evenly spread. Each costs a solution at every step of the fit."""


def calibrate_rig(
    request: RigRequest,
    rig: Rig,
    experiments: Experiments,
    dataset: Callable[[str], Dataset],
    progress: Progress | None = None,
) -> Fit:
    """The fit starts from the server's rig with the request's changes."""
    measurements: list[Measurement] = []
    warnings: list[str] = []
    notes: list[str] = []
    for k, measured in enumerate((request, *request.more)):
        prefix = f"more.{k - 1}." if k else ""
        try:
            shot = experiments.shot(measured.experiment_id)
        except NotFound as error:
            raise InputError(f"{prefix}experiment_id", str(error), value=measured.experiment_id) from None
        data = dataset(measured.dataset_id)
        own = measurements_in(data, shot, measured.row, measured)
        chosen = np.unique(np.linspace(0, len(own) - 1, _MOST_POINTS).round().astype(int))
        measurements += [own[point] for point in chosen]
        if len(own) > 1:
            notes.append(f"Points {', '.join(map(str, chosen))} of the scan were fitted, each as if it alone repeated.")
        warnings += data.warnings
    hold(_BYTES_PER_SAMPLE * sum(len(one.record.values) for one in measurements), "dataset_id", "keep only the windows")
    found = fit_rig(changed_rig(rig, request.rig), measurements, request.fields, progress)
    times = np.concatenate([curve.time_s for curve in found.curves])
    measured_values = np.concatenate([np.array(curve.i) + 1j * np.array(curve.q) for curve in found.curves])
    fitted = np.concatenate([np.array(curve.fitted_i) + 1j * np.array(curve.fitted_q) for curve in found.curves])
    return Fit(
        values=dict(found.values),
        errors=dict(found.errors),
        x=times,
        x_name="time_s",
        measured=measured_values,
        fitted=fitted,
        residual_rms=float(np.linalg.norm(measured_values - fitted)) / (2 * len(times)) ** 0.5,
        reduced_chi2=found.reduced_chi2,
        rig_changes=found.rig_changes,
        notes=(*notes, "The curve holds the windows of each record in turn."),
        warnings=(*warnings, *found.warnings),
    )
