"""Why a request is refused, and how that is put in words."""

from service.refusals.exceptions import (
    Abandoned as Abandoned,
    Conflict as Conflict,
    DiskFull as DiskFull,
    NotFound as NotFound,
    Overloaded as Overloaded,
    StoreError as StoreError,
)
from service.refusals.invalid_input import (
    Fault as Fault,
    InvalidInput as InvalidInput,
    faults_of as faults_of,
    invalid as invalid,
    printable as printable,
)
from service.refusals.problem_details import (
    EXPECTED as EXPECTED,
    Problem as Problem,
    problem as problem,
    problem_of as problem_of,
)
