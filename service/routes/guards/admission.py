"""How many requests may compute at once."""

import re

import anyio
from starlette.datastructures import Headers
from starlette.types import ASGIApp, Receive, Scope, Send

from service.refusals import problem
from service.routes.common.error_answers import answer

MAX_RUNNING = 4
MAX_WAITING = 16
_PATIENCE_S = 1.5  # so that a refusal comes within 2 s
_POSTS_THAT_DO_NOT_COMPUTE = re.compile(r"/v1/(awg/\w+|experiments/[^/]+/upload)")
_GETS_THAT_COMPUTE = re.compile(r"/v1/experiments/[^/]+/(dynamics|export|files)")
_JOBS_ON_REQUEST = ("/v1/experiments", "/v1/sweeps")


class Admission:
    """A few requests compute, a few more wait a moment for them, and the rest get 429.

    The instrument's routes always pass. Requests for jobs have places of their own, and are never turned away here.
    """

    def __init__(self, app: ASGIApp) -> None:
        self._app, self._waiting = app, 0
        self._computing, self._submitting = anyio.Semaphore(MAX_RUNNING), anyio.Semaphore(MAX_RUNNING)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Pass a request on once it has a place, or answer 429."""
        if scope["type"] != "http" or not _computes(scope["method"], scope["path"]):
            await self._app(scope, receive, send)
        elif becomes_a_job(scope):
            async with self._submitting:
                await self._app(scope, receive, send)
        elif await self._admitted():
            try:
                await self._app(scope, receive, send)
            finally:
                self._computing.release()
        else:
            detail = f"{MAX_RUNNING} computations are running; try again shortly, or run long ones as jobs"
            await answer(problem(429, detail))(scope, receive, send)

    async def _admitted(self) -> bool:
        if self._waiting >= MAX_WAITING:
            return False
        self._waiting += 1
        try:
            with anyio.move_on_after(_PATIENCE_S):
                await self._computing.acquire()
                return True
        finally:
            self._waiting -= 1
        return False


def prefers_a_job(prefer: str) -> bool:
    """Whether this value of the header `Prefer` asks for a job."""
    return "respond-async" in prefer.lower()


def becomes_a_job(scope: Scope) -> bool:
    """Whether this HTTP request only checks its input and queues a job."""
    asked = scope["path"] in _JOBS_ON_REQUEST and prefers_a_job(Headers(scope=scope).get("prefer", ""))
    return scope["method"] == "POST" and (asked or scope["path"] == "/v1/designs")


def _computes(method: str, path: str) -> bool:
    if method == "POST":
        return not _POSTS_THAT_DO_NOT_COMPUTE.fullmatch(path)
    return method == "GET" and bool(_GETS_THAT_COMPUTE.fullmatch(path))
