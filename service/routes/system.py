"""Routes about the service itself."""

from typing import Literal

from fastapi import APIRouter

from pulses import Rig
from service.bodies import VERSION, Body
from service.routes.common.context import TheBench

router = APIRouter(tags=["service"])


class Health(Body):
    status: Literal["ok"]
    version: str


@router.get("/health")
async def get_health() -> Health:
    """Answers whenever the service is up, whatever it is computing."""
    return Health(status="ok", version=VERSION)


@router.get("/v1/rig")
async def get_rig(bench: TheBench) -> Rig:
    """The server's rig."""
    return bench.rig
