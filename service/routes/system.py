"""Routes about the service itself and its rig."""

from typing import Literal

from fastapi import APIRouter
from pydantic import ConfigDict

from pulses import DerivedRig, Rig, derive
from pulses.studies import Suggestion
from service.bodies import VERSION, Body, WhatIf
from service.rig.awg import suggestion_for
from service.rig.sources import changed_rig
from service.routes.common.context import TheBench
from service.routes.common.json_bodies import JsonRoute

router = APIRouter(tags=["service"], route_class=JsonRoute)


class Health(Body):
    """The service is up, with this release of echodrive."""

    status: Literal["ok"]
    version: str


class RigChanges(WhatIf):
    """A variant of the server's rig."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"rig": {"spins": {"temperature_k": 0.1}}}]})


@router.get("/health")
async def get_health() -> Health:
    """Answers whenever the service is up, whatever it is computing."""
    return Health(status="ok", version=VERSION)


@router.get("/v1/rig")
async def get_rig(bench: TheBench) -> Rig:
    """The server's rig."""
    return bench.rig


@router.get("/v1/rig/derived")
def get_derived_rig(bench: TheBench) -> DerivedRig:
    """The server's rig in base units, what follows from it, and the defaults that it rests on."""
    return derive(bench.rig)


@router.post("/v1/rig/derived")
def derive_changed_rig(request: RigChanges, bench: TheBench) -> DerivedRig:
    """The same for the server's rig with changes over it. The server's own rig stays as it is."""
    return derive(changed_rig(bench.rig, request.rig))


@router.get("/v1/rig/suggested")
def get_suggestion(bench: TheBench) -> Suggestion:
    """A first echo that suits the server's rig, and limits for a design to start from."""
    return suggestion_for(bench.rig)


@router.post("/v1/rig/suggested")
def suggest_for_changed_rig(request: RigChanges, bench: TheBench) -> Suggestion:
    """The same for the server's rig with changes over it."""
    return suggestion_for(changed_rig(bench.rig, request.rig))
