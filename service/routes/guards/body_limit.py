"""Refuse a request body that is too large, before it is held in memory."""

from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from service.operations.datasets import MAX_DATASET_BYTES
from service.operations.json_input import MAX_JSON_BYTES


class BodyLimit:
    """Answers 413 as soon as a route reads a body that is declared, or turns out, to be over its limit."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Pass a request on, and count the bytes of its body."""
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        declared, received = Headers(scope=scope).get("content-length", "0"), 0
        limit = MAX_DATASET_BYTES if scope["path"] == "/v1/datasets" else MAX_JSON_BYTES
        too_large = HTTPException(413, f"the body is over the limit of {limit} bytes; send less")

        async def checked() -> Message:
            nonlocal received
            if declared.isdecimal() and int(declared) > limit:
                raise too_large
            message = await receive()
            received += len(message.get("body", b""))
            if received > limit:
                raise too_large
            return message

        await self._app(scope, checked, send)
