"""What the compiler guarantees for any kind of sequence, also one that checks nothing itself."""

from typing import get_args

import pytest

from pulses import InputError
from pulses.compiler.kinds import kind_of
from pulses.compiler.kinds.base import Plan
from pulses.compiler.kinds.hahn import HahnKind
from pulses.spec import AnySequence
from tests.cases import HAHN, TEK_GRID, make_shot


@pytest.mark.parametrize("specification", get_args(AnySequence))
def test_every_kind_has_its_file_and_lists_its_pulses(specification):
    kind = kind_of(specification.model_construct())
    properties = specification.model_json_schema()["properties"]
    pulses = {name for name, one in properties.items() if one.get("discriminator", {}).get("propertyName") == "shape"}
    assert pulses == set(specification.places)
    assert {name for steps in kind.cycles.values() for _, turns in steps for name in turns} <= pulses


def planned(monkeypatch, excite, refocus, window):
    def plan(self, rate):
        return Plan([self.slot("refocus", refocus, rate), self.slot("excite", excite, rate)], [window])

    monkeypatch.setattr(HahnKind, "plan", plan)
    return make_shot(HAHN, grid=TEK_GRID)


def test_a_plan_may_come_in_any_order(monkeypatch):
    shot = planned(monkeypatch, 0, 5000, (9000, 9500))
    assert [timed.field for timed in shot.pulses] == ["sequence.excite", "sequence.refocus"]
    assert shot.pulses[1].start_s - shot.pulses[0].start_s == pytest.approx(20e-6)


@pytest.mark.parametrize(
    ("times", "words"),
    [
        ((0, 900, (9000, 9500)), "sequence.refocus overlaps sequence.excite by 300 ns"),
        ((0, 5000, (5900, 9500)), "a window overlaps sequence.refocus"),
        ((-50, 5000, (9000, 9500)), "sequence.excite overlaps the lead-in"),
    ],
)
def test_parts_that_overlap_are_refused_and_never_moved(monkeypatch, times, words):
    with pytest.raises(InputError, match=words):
        planned(monkeypatch, *times)
