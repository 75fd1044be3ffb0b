"""Every error leaves as problem details."""

from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from pulses import InputError
from service.refusals import EXPECTED, InvalidInput, Problem, faults_of, problem, problem_of

MEDIA_TYPE = "application/problem+json"


def documented(*statuses: int | str) -> dict[int | str, dict[str, Any]]:
    """Entries for a route's `responses`."""
    content = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    return {status: {"description": "Problem details", "content": content} for status in statuses}


def answer(found: Problem, headers: dict[str, str] | None = None) -> Response:
    """The HTTP answer for a problem."""
    headers = {"Retry-After": "1"} if found.status == 429 else headers
    return Response(found.model_dump_json(exclude_none=True), found.status, headers, MEDIA_TYPE)


def install(app: FastAPI) -> None:
    """Make the app answer every exception with problem details."""
    for kind in (*EXPECTED, Exception, HTTPException, RequestValidationError, ClientDisconnect):
        app.add_exception_handler(kind, _handle)


async def _handle(request: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        detail = f"{request.method} {request.url.path[:200]}: {error.detail}"
        return answer(problem(error.status_code, detail), dict(error.headers or {}))
    if isinstance(error, ClientDisconnect):
        return answer(problem(400, "the connection closed before the body was complete"))
    return answer(problem_of(_explained(request, error) if isinstance(error, RequestValidationError) else error))


def _explained(request: Request, error: RequestValidationError) -> InputError:
    if isinstance(error.body, bytes):
        return InputError("body", "send JSON, with the header Content-Type: application/json")
    given = {"body": error.body, "query": dict(request.query_params), "path": request.path_params}
    body = getattr(request.scope["route"], "body_field", None)
    faults = []
    for place, data in given.items():
        there = ({**item, "loc": item["loc"][1:]} for item in error.errors() if item["loc"][0] == place)
        faults += faults_of(there, data, body.field_info.annotation if body and place == "body" else Any)
    return InvalidInput(faults)
