"""What the service answers. What can be sent back in a request, such as a sequence or a rig, stays a dictionary."""

from echodrive_client.results.awg import AwgStatus as AwgStatus, Upload as Upload
from echodrive_client.results.experiments import (
    DerivedRig as DerivedRig,
    Dynamics as Dynamics,
    Experiment as Experiment,
    Timing as Timing,
    Trace as Trace,
    Waveform as Waveform,
)
from echodrive_client.results.jobs import Design as Design, Job as Job, PointNote as PointNote, Sweep as Sweep
from echodrive_client.results.measurements import (
    Calibration as Calibration,
    Comparison as Comparison,
    Dataset as Dataset,
)
from echodrive_client.results.tuneups import Tuneup as Tuneup, TuneupResult as TuneupResult
