"""Every error leaves as problem details."""

from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException

from service.refusals.invalid_input import Fault, InvalidInput, faults_of, field_names, is_echo_of_another
from service.refusals.problem_details import STATUSES, Problem, problem, problem_of

MEDIA_TYPE = "application/problem+json"


def documented(*statuses: int | str) -> dict[int | str, dict[str, Any]]:
    """Entries for a route's `responses`."""
    content = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    return {status: {"description": "Problem details", "content": content} for status in statuses}


def answer(found: Problem, headers: dict[str, str] | None = None) -> Response:
    headers = {"Retry-After": "1"} if found.status == 429 else headers
    return Response(found.model_dump_json(exclude_none=True), found.status, headers, MEDIA_TYPE)


def install(app: FastAPI) -> None:
    for kind in (*STATUSES, Exception, HTTPException, RequestValidationError):
        app.add_exception_handler(kind, _handle)


async def _handle(request: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        detail = f"{request.method} {request.url.path[:200]}: {error.detail}"
        return answer(problem(error.status_code, detail), dict(error.headers or {}))
    return answer(problem_of(_explained(request, error) if isinstance(error, RequestValidationError) else error))


def _explained(request: Request, error: RequestValidationError) -> InvalidInput:
    first = error.errors()[0]
    if first["type"] == "json_invalid":
        message = f"this is not JSON: {first['ctx']['error']} at character {first['loc'][-1]}"
        return InvalidInput([Fault(field="body", message=message)])
    if isinstance(error.body, bytes):
        return InvalidInput([Fault(field="body", message="send JSON, with the header Content-Type: application/json")])
    given = {"body": error.body, "query": dict(request.query_params), "path": request.path_params}
    body = getattr(request.scope["route"], "body_field", None)
    known = field_names(body.field_info.annotation) if body else frozenset()
    return InvalidInput(
        [
            fault
            for item in error.errors()[:20]
            if not is_echo_of_another(item)
            for fault in faults_of([{**item, "loc": item["loc"][1:]}], given.get(item["loc"][0]), known)
        ]
    )
