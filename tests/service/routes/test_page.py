"""What the service hands to a browser. The tests that run the page are in tests/browser."""

import mimetypes
import re
from pathlib import Path
from urllib.parse import urljoin

import pytest

import service

FOLDER = Path(service.__file__).parent / "page"
SOURCES = {path.relative_to(FOLDER).as_posix(): path.read_text("utf-8") for path in FOLDER.rglob("*.*")}
MEDIA_TYPES = {"js": "text/javascript", "css": "text/css", "svg": "image/svg+xml"}


def needed_by(client, entry):
    """The answer for every file that a page loads, and that those import in turn."""
    found, waiting = {}, [entry]
    while waiting:
        path = waiting.pop()
        if path in found:
            continue
        response = found[path] = client.get(path)
        assert response.status_code == 200, path
        if "/vendor/" not in path:
            links = re.findall(r'(?:src=|<link [^>]*href=|^import [^"]*)"([^"]+)"', response.text, re.M)
            waiting += [urljoin(path, link) for link in links]
    del found[entry]
    return found


def test_the_pages_need_every_file_and_none_from_another_host(shared):
    needed = {*needed_by(shared, "/"), *needed_by(shared, "/docs")}
    own = {f"/page/{name}" for name in SOURCES if not name.endswith(".html")} | {"/page/generated/spec.js"}
    assert needed == own | {f"/page/vendor/{name}" for name in ("plotly.js", "swagger-ui.js", "swagger-ui.css")}


def test_media_types_do_not_come_from_the_system(shared, monkeypatch):
    mimetypes.init()
    for suffix in MEDIA_TYPES:
        monkeypatch.setitem(mimetypes.types_map, f".{suffix}", "text/plain")
    for path, response in needed_by(shared, "/").items():
        assert response.headers["content-type"].startswith(MEDIA_TYPES[path.rpartition(".")[2]])


@pytest.mark.parametrize("path", ["/", "/docs", "/page/icon.svg"])
def test_the_policy_allows_only_our_own_scripts_and_no_framing(shared, path):
    parts = shared.get(path).headers["content-security-policy"].split("; ")
    policy = dict(part.split(" ", 1) for part in parts)
    assert policy["default-src"] == policy["frame-ancestors"] == policy["base-uri"] == "'none'"
    assert policy["script-src"] == policy["connect-src"] == "'self'"


@pytest.mark.parametrize("name", ["", "absent.js", "lib", "%2e%2e/app.py", "..%5capp.py", "vendor/redoc.js"])
def test_only_the_pages_own_files_are_served(shared, name):
    assert shared.get(f"/page/{name}").status_code == 404


def test_an_unchanged_file_is_not_sent_again(shared):
    first = shared.get("/page/vendor/plotly.js")
    again = shared.get("/page/vendor/plotly.js", headers={"If-None-Match": first.headers["etag"]})
    assert (again.status_code, again.content, first.headers["cache-control"]) == (304, b"", "no-cache")


def test_no_script_parses_text_as_markup():
    parsers = r"innerHTML|outerHTML|insertAdjacentHTML|document\.write|DOMParser|\beval\("
    assert [name for name, text in SOURCES.items() if re.search(parsers, text)] == []


def test_the_page_is_no_part_of_the_api(shared):
    assert all(path.startswith(("/v1/", "/health")) for path in shared.get("/openapi.json").json()["paths"])
