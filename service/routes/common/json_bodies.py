"""Routes whose JSON body is parsed and validated away from the event loop."""

from collections.abc import Callable, Coroutine
from typing import Any

from fastapi import Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.exceptions import RequestValidationError
from fastapi.routing import APIRoute

from service.operations.json_input import parse_json

# This much is parsed in about a millisecond, and its memory is too little to be waited for.
_SHORT_BYTES = 16_000


class JsonRoute(APIRoute):
    """Give this as `route_class` to every router that takes a JSON body.

    FastAPI itself parses and validates on the event loop, where a long body would hold up every other request.
    """

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        """FastAPI's own handler, with the body prepared for it."""
        handle = super().get_route_handler()

        async def prepared(request: Request) -> Response:
            if self.body_field and _may_be_json(request) and (body := await request.body()):
                short = len(body) <= _SHORT_BYTES
                value = parse_json(body, "body") if short else await run_in_threadpool(self._validated, body)
                request = _Parsed(request, body, value)
            return await handle(request)

        return prepared

    def _validated(self, body: bytes) -> Any:
        """The route's model, which FastAPI then takes as it is."""
        assert self.body_field
        value = parse_json(body, "body")
        model, errors = self.body_field.validate(value, loc=("body",))
        if errors:
            raise RequestValidationError(errors, body=value)
        return model


class _Parsed(Request):
    def __init__(self, request: Request, body: bytes, value: Any) -> None:
        super().__init__(request.scope, request.receive)
        self._given_body, self._value = body, value

    async def body(self) -> bytes:
        return self._given_body

    async def json(self) -> Any:
        return self._value


def media_type(request: Request) -> str:
    """The request's `Content-Type` in lower case and without its parameters. Empty if it has none."""
    return request.headers.get("content-type", "").partition(";")[0].strip().lower()


def _may_be_json(request: Request) -> bool:
    return not (kind := media_type(request)) or kind.endswith(("/json", "+json"))
