"""The bodies of an experiment's request and answer."""

from service.bodies import (
    ExperimentRequest as ExperimentRequest,
    PredictedFigures as PredictedFigures,
    Timing as Timing,
    WaveformSummary as WaveformSummary,
)
