"""A tune-up from its first step to its end: play what it asks for, and give it the record."""

from collections import Counter
from dataclasses import dataclass
from typing import Callable, Optional

from echodrive_client.connection import Connection, route
from echodrive_client.errors import ServiceError, TuneupFailed, without_dataset
from echodrive_client.playback import check_left_alone
from echodrive_client.progress import Progress, Report, polls
from echodrive_client.result import Json
from echodrive_client.results import Experiment, Timing, Tuneup, TuneupResult

_CONFLICT, _BAD_INPUT = 409, 422


@dataclass(frozen=True)
class Step:
    """What a tune-up wants recorded. The experiment is playing while your function has the step."""

    tuneup_id: str
    number: int
    """Counted from 1."""
    name: str
    """The kind of step, such as `resonator` or `nutation`."""
    why: str
    experiment: Experiment
    averages: int
    """How many passes through the whole program to average, each with all its points and its phase cycle."""
    spectrometer_time_s: float
    """How long those take."""
    rejected: Optional[str] = None
    """Why the last record of this step was not taken, if there was one."""

    @property
    def timing(self) -> Timing:
        """The experiment's pulses and windows."""
        return self.experiment.timing


class TuneupRun:
    """Takes one tune-up to its end. `measure` plays a step, and gives the fields with which to post its record."""

    def __init__(self, connection: Connection, key: str, measure: Callable[[Step], Json], report: Report) -> None:
        self._connection, self._key, self._measure, self._report = connection, key, measure, report
        self._fraction, self._reported_steps = 0.0, 0
        self._played: Optional[str] = None

    def result(self, tries: int) -> TuneupResult:
        """Each step is recorded at most `tries` times. Whatever is raised, the tune-up is left as it stands."""
        taken: Counter[int] = Counter()
        self._say(f"The tune-up has the id {self._key}.")
        tuneup = self._settled()
        try:
            while tuneup.state == "waiting":
                step = self._step(tuneup)
                services_fault = tuneup.error and tuneup.error["status"] != _BAD_INPUT  # no other record would help
                if taken[step.number] >= (1 if services_fault else tries):
                    raise TuneupFailed(tuneup)
                taken[step.number] += 1
                self._record(step)
                tuneup = self._settled()
        except BaseException:
            self._say(f"The tune-up is kept. To go on with it, call tune_up with resume={self._key!r}.")
            raise
        if tuneup.result is None:
            raise TuneupFailed(tuneup)
        self._fraction = 1.0
        self._say("The tune-up is done.")
        return TuneupResult({**tuneup.result.raw, "id": self._key})

    def _settled(self) -> Tuneup:
        """Wait until it has ended or needs a record, and report what it has found meanwhile."""
        for _ in polls():
            tuneup = Tuneup(self._connection.ask("GET", route("tuneups", self._key)))
            if tuneup.state != "computing":
                break
            if tuneup.error:
                self._say(f"The tune-up is held up: {tuneup.error['detail']}")
        self._fraction = tuneup.progress.fraction
        if tuneup.progress.records > self._reported_steps:
            steps = self._connection.ask("GET", route("tuneups", self._key, "report"))["steps"]
            for number, step in list(enumerate(steps, 1))[self._reported_steps :]:
                self._say(f"Step {number} found: {step['summary']}")
            self._reported_steps = len(steps)
        return tuneup

    def _step(self, tuneup: Tuneup) -> Step:
        asked, rejected = tuneup.next, without_dataset(tuneup.error) if tuneup.error else None
        assert asked
        if rejected:
            self._say(f"The record of step {asked.number} was not taken: {rejected}")
        experiment = Experiment(self._connection.ask("GET", route("experiments", asked.experiment_id)))
        return Step(
            self._key,
            asked.number,
            asked.name,
            asked.why,
            experiment,
            asked.averages,
            asked.spectrometer_time_s,
            rejected,
        )

    def _record(self, step: Step) -> None:
        self._say(f"Step {step.number}, {step.name}, takes {step.spectrometer_time_s:.3g} s. {step.why}")
        if self._played:
            check_left_alone(self._connection, self._played, ["start", "stop"], "between two steps of the tune-up")
        record = {**self._measure(step), "experiment_id": step.experiment.id}
        self._played = step.experiment.id
        try:
            self._connection.send("POST", route("tuneups", self._key, "records"), record)
        except ServiceError as error:
            # If it was cancelled while the step played, that is what the user should hear.
            if error.status != _CONFLICT or self._settled().state == "waiting":
                raise

    def _say(self, message: str) -> None:
        self._report(Progress(self._key, message, self._fraction))
