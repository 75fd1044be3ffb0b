"""What a user writes down: the rig, pulses and sequences, as validated immutable values."""

from pulses.spec.alternatives import REPLACES as REPLACES, at as at, changes_between as changes_between
from pulses.spec.base import (
    Flag as Flag,
    InitialState as InitialState,
    Positive as Positive,
    Real as Real,
    Spec as Spec,
    Whole as Whole,
    between as between,
    reason_of as reason_of,
)
from pulses.spec.presets import preset_text as preset_text
from pulses.spec.pulse import (
    Angle as Angle,
    AnyPulse as AnyPulse,
    DesignName as DesignName,
    Phase as Phase,
    Pulse as Pulse,
    StoredPulse as StoredPulse,
    lacks_angle as lacks_angle,
)
from pulses.spec.sequence import (
    USUAL_RATE_HZ as USUAL_RATE_HZ,
    AnySequence as AnySequence,
    Sequence as Sequence,
    map_pulses as map_pulses,
)
from pulses.spec.spelling import advice_on as advice_on
from pulses.spec.spins import Offset as Offset
