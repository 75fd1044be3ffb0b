"""What every fit returns."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

from pulses.arrays import Floats, Samples


@dataclass(frozen=True, eq=False)
class Fit:
    """Fitted values with their uncertainties, and the curve beside the points that it was fitted to."""

    values: dict[str, float | None]
    """None where these data cannot give the value."""
    errors: dict[str, float | None]
    """One standard deviation of each value."""
    x: Floats
    x_name: str
    """With its unit, such as `two_tau_s`."""
    measured: Samples
    fitted: Samples
    residual_rms: float
    """Per quadrature and degree of freedom, in the signal's unit."""
    reduced_chi2: float
    """The residual's variance over that of the noise, which is taken from the scatter between neighbouring points."""
    rig_changes: dict[str, Any] = field(default_factory=dict)
    """For `Rig.merged`."""
    notes: tuple[str, ...] = ()
    """What was done to the data, in order."""
    warnings: tuple[str, ...] = ()

    def after(self, *notes: str) -> Self:
        """This fit, with notes on steps that came before it."""
        return replace(self, notes=(*notes, *self.notes))

    def warning(self, *warnings: str) -> Self:
        """This fit, with more warnings."""
        return replace(self, warnings=(*self.warnings, *warnings))

    def adding(self, name: str, value: float | None, error: float | None) -> Self:
        """This fit, with one more value and its standard deviation."""
        return replace(self, values=self.values | {name: value}, errors=self.errors | {name: error})

    def changing(self, section: str, **fields: float | None) -> Self:
        """This fit, with more fields to change in one section of the rig. None clears a field."""
        return replace(self, rig_changes=self.rig_changes | {section: self.rig_changes.get(section, {}) | fields})
