"""Refuse a request body that is too large or too deeply nested, before it is held in memory or parsed."""

import re

import numpy as np
from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from service.operations.datasets import MAX_DATASET_BYTES

MAX_BODY_BYTES = 16_000_000
MAX_NESTING = 32

_ESCAPE = re.compile(rb"\\.", re.S)
_NO_STRUCTURE = bytes(set(range(256)) - set(b'[]{}"'))


class BodyLimit:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        headers, received = Headers(scope=scope), 0
        declared = headers.get("content-length", "0")
        limit = MAX_DATASET_BYTES if scope["path"] == "/v1/datasets" else MAX_BODY_BYTES
        nesting = None if headers.get("content-type", "").lower().startswith("multipart/") else _Nesting()
        too_large = HTTPException(413, f"the body is over the limit of {limit} bytes; send less")

        async def checked() -> Message:
            nonlocal received
            if declared.isdecimal() and int(declared) > limit:
                raise too_large
            message = await receive()
            received += len(message.get("body", b""))
            if received > limit:
                raise too_large
            if nesting and nesting.deepest(message.get("body", b"")) > MAX_NESTING:
                raise HTTPException(422, f"the body is nested over {MAX_NESTING} deep, which no request needs")
            return message

        await self._app(scope, checked, send)


class _Nesting:
    """Follows the depth of JSON that comes in pieces, leaving out brackets within strings."""

    def __init__(self) -> None:
        self._depth, self._quotes, self._backslash = 0, 0, b""

    def deepest(self, piece: bytes) -> int:
        plain = _ESCAPE.sub(b"", self._backslash + piece)
        self._backslash = b"\\" * plain.endswith(b"\\")
        marks = np.frombuffer(plain.translate(None, _NO_STRUCTURE), np.uint8)
        if not len(marks):
            return self._depth
        quotes = self._quotes + np.cumsum(marks == ord('"'))
        steps = np.isin(marks, list(b"[{")).astype(int) - np.isin(marks, list(b"]}"))
        depths = self._depth + np.cumsum(steps * (quotes % 2 == 0))
        self._depth, self._quotes = int(depths[-1]), int(quotes[-1])
        return int(depths.max())
