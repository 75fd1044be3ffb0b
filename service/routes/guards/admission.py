"""How many requests may compute at once."""

import re

import anyio
from starlette.types import ASGIApp, Receive, Scope, Send

from service.refusals.problem_details import problem
from service.routes.common.error_answers import answer

MAX_RUNNING = 4
MAX_WAITING = 16
_PATIENCE_S = 2.0
_POSTS_THAT_DO_NOT_COMPUTE = re.compile(r"/v1/(awg/\w+|experiments/[^/]+/upload)")
_GETS_THAT_DO = re.compile(r"/v1/experiments/[^/]+/(dynamics|export)")


class Admission:
    """A few run, a few more wait a moment for them, and the rest get 429. The instrument's routes always pass."""

    def __init__(self, app: ASGIApp) -> None:
        self._app, self._slots, self._waiting = app, anyio.Semaphore(MAX_RUNNING), 0

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or not _computes(scope["method"], scope["path"]):
            await self._app(scope, receive, send)
        elif await self._admitted():
            try:
                await self._app(scope, receive, send)
            finally:
                self._slots.release()
        else:
            detail = f"{MAX_RUNNING} computations are running; try again shortly, or run long ones as jobs"
            await answer(problem(429, detail))(scope, receive, send)

    async def _admitted(self) -> bool:
        if self._waiting >= MAX_WAITING:
            return False
        self._waiting += 1
        try:
            with anyio.move_on_after(_PATIENCE_S):
                await self._slots.acquire()
                return True
        finally:
            self._waiting -= 1
        return False


def _computes(method: str, path: str) -> bool:
    if method == "POST":
        return not _POSTS_THAT_DO_NOT_COMPUTE.fullmatch(path)
    return method == "GET" and bool(_GETS_THAT_DO.fullmatch(path))
