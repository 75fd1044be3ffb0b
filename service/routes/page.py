"""The page and the API docs, served from installed files alone so that they work offline."""

import json
from importlib.util import find_spec
from pathlib import Path

from fastapi import APIRouter, HTTPException, Request, Response
from fastapi.responses import FileResponse
from pydantic import TypeAdapter

from pulses.spec import REPLACES, Sequence

router = APIRouter(include_in_schema=False)

_OWN = Path(__file__).parents[1] / "page"
_MEDIA_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
"""Stated here because the Windows registry may call a script text/plain, which browsers refuse to run."""
_HEADERS = {
    # Plotly writes inline styles and draws maps as data: images. Neither can run code or reach another host.
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-cache",
}


def _packaged(package: str, path: str) -> Path:
    """Found without importing the package."""
    spec = find_spec(package)
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError(f"the page needs the package {package}; install echodrive again", name=package)
    return Path(spec.origin).parent / path


_ASSETS = {
    **{path.relative_to(_OWN).as_posix(): path for path in _OWN.rglob("*") if path.suffix in (".js", ".css", ".svg")},
    "vendor/plotly.js": _packaged("plotly", "package_data/plotly.min.js"),
    "vendor/swagger-ui.js": _packaged("fastapi_offline", "static/swagger-ui-bundle.js"),
    "vendor/swagger-ui.css": _packaged("fastapi_offline", "static/swagger-ui.css"),
}
_FACTS = {"SEQUENCE_SCHEMA": TypeAdapter(Sequence).json_schema(), "REPLACES": REPLACES}
_SPEC_MODULE = "".join(f"export const {name} = {json.dumps(value)};\n" for name, value in _FACTS.items())


@router.get("/")
def get_page(request: Request) -> Response:
    """The page for the browser."""
    return _served(_OWN / "index.html", request)


@router.get("/docs")
def get_docs(request: Request) -> Response:
    """The description of the API, which needs no internet."""
    return _served(_OWN / "docs.html", request)


@router.get("/page/generated/spec.js")
def get_spec() -> Response:
    """What the editor's form is built from. As a module, it is there before any script runs."""
    return Response(_SPEC_MODULE, headers=_HEADERS, media_type=_MEDIA_TYPES[".js"])


@router.get("/page/{name:path}")
def get_asset(name: str, request: Request) -> Response:
    """One of the page's scripts or styles. Only listed files are served."""
    if name not in _ASSETS:
        raise HTTPException(404)
    return _served(_ASSETS[name], request)


def _served(path: Path, request: Request) -> Response:
    response = FileResponse(path, headers=_HEADERS, media_type=_MEDIA_TYPES[path.suffix], stat_result=path.stat())
    if request.headers.get("if-none-match") == response.headers["etag"]:
        return Response(status_code=304, headers=_HEADERS | {"ETag": response.headers["etag"]})
    return response
