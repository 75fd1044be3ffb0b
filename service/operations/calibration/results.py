"""What a calibration answers."""

from typing import Any, Self

import numpy as np

from pulses import Fit
from service.bodies import VERSION, Body
from service.operations.calibration.requests import CalibrationRequest


class FittedCurve(Body):
    """The points that were fitted, and the model at each. The imaginary parts are null for a real curve."""

    x_name: str
    """With its unit, such as `two_tau_s`."""
    x: list[float]
    measured: list[float]
    fitted: list[float]
    measured_imag: list[float] | None
    fitted_imag: list[float] | None


class CalibrationResult(Body):
    """Fitted values, and the rig fields to change."""

    kind: str
    values: dict[str, float | None]
    """Null where these data cannot give the value."""
    errors: dict[str, float | None]
    """One standard deviation of each value."""
    rig_changes: dict[str, Any]
    """Can be posted as a request's `rig`. The server's rig stays as it is."""
    residual_rms: float
    reduced_chi2: float
    """Near 1 if the residual is white noise."""
    notes: list[str]
    """What was done to the data, in order."""
    warnings: list[str]
    curve: FittedCurve
    request: CalibrationRequest
    echodrive_version: str

    @classmethod
    def of(cls, request: CalibrationRequest, fit: Fit, **more: str) -> Self:
        """The answer for a fit. `more` holds the further fields of a subclass."""
        is_complex = np.iscomplexobj(fit.measured)
        curve = FittedCurve(
            x_name=fit.x_name,
            x=fit.x.tolist(),
            measured=fit.measured.real.tolist(),
            fitted=fit.fitted.real.tolist(),
            measured_imag=fit.measured.imag.tolist() if is_complex else None,
            fitted_imag=fit.fitted.imag.tolist() if is_complex else None,
        )
        added = {"kind": request.kind, "curve": curve, "request": request, "echodrive_version": VERSION}
        return cls.model_validate(vars(fit) | added | more)


class Calibration(CalibrationResult):
    """A stored calibration."""

    id: str
    created: str
