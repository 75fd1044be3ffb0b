"""Every request runs within the memory budget, and ends when nobody waits for it."""

import asyncio
import threading

import anyio
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from service.operations.budget import Budget
from service.refusals import Abandoned, Conflict, problem
from service.routes.common.error_answers import answer
from service.routes.guards.admission import becomes_a_job

SILENCE_S = 60.0
"""A client that sends or takes no byte of a body for this long counts as gone. A pulled cable closes no connection."""

_PATIENCE_S = 1.0  # long enough for a short request to finish and give its memory back
_UNSUPERVISED = ("/health", "/v1/awg")  # they compute nothing, and must depend on as little as possible
_ENDING = "the service is shutting down"


class Supervision:
    """Makes each request a task of the budget, whose checkpoints raise once its client has gone or `closing` is set."""

    def __init__(self, app: ASGIApp, budget: Budget, closing: threading.Event) -> None:
        self._app, self._budget, self._closing = app, budget, closing

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Pass a request on as a task of the budget."""
        if scope["type"] != "http" or scope["path"].startswith(_UNSUPERVISED):
            return await self._app(scope, receive, send)
        client = _Client(scope, receive, send)
        try:
            await self._supervised(scope, client)
        except asyncio.CancelledError:  # the server is ending and waits no longer; it would log this as a crash
            client.gone = True
            if not client.answered:
                await answer(problem(409, _ENDING))(scope, receive, send)

    async def _supervised(self, scope: Scope, client: "_Client") -> None:
        failure = None

        def check() -> None:
            if self._closing.is_set():
                raise Conflict(_ENDING)
            if client.gone:
                raise Abandoned("the client has gone, so the work was abandoned")

        async with anyio.create_task_group() as group:
            group.start_soon(client.watch)
            try:
                with self._budget.task(check, None if becomes_a_job(scope) else _PATIENCE_S):
                    await self._app(scope, client.receive, client.send)
            except Exception as error:  # the task group would wrap it, and hide its type from the error handler
                failure = error
            group.cancel_scope.cancel()
        if failure:
            raise failure


class _Client:
    """Hands a request's body to the route, and from its end on listens for the connection to close."""

    def __init__(self, scope: Scope, receive: Receive, send: Send) -> None:
        self._receive, self._send, self._body_read, self._closed = receive, send, anyio.Event(), anyio.Event()
        self._owes_empty_body = scope["method"] == "GET"
        self.gone = self.answered = self._stalled = False
        if self._owes_empty_body:  # such a route never asks for the body
            self._body_read.set()

    async def receive(self) -> Message:
        if self._owes_empty_body:
            self._owes_empty_body = False
            return {"type": "http.request", "body": b""}
        if not self._body_read.is_set():
            with anyio.move_on_after(SILENCE_S):
                message = await self._receive()
                if not message.get("more_body"):
                    self._body_read.set()
                return message
            raise HTTPException(408, f"no more of the body came for {SILENCE_S:.0f} s; send it again")
        if not self.gone:
            await self._closed.wait()
        return {"type": "http.disconnect"}

    async def send(self, message: Message) -> None:
        self.answered = True
        if not self._stalled:
            with anyio.move_on_after(SILENCE_S):
                return await self._send(message)
        self._stalled = self.gone = True  # the answer stays incomplete, so the server closes the connection

    async def watch(self) -> None:
        await self._body_read.wait()
        while (await self._receive())["type"] != "http.disconnect":
            pass
        self.gone = True
        self._closed.set()
