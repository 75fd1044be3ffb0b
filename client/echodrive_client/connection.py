"""Requests to the service: what is sent, and what each kind of failure raises."""

import io
import json
import os
import ssl
import time
import zipfile
from typing import Any, Iterator, Mapping, Optional, Union
from urllib.parse import quote

import httpx
import numpy as np

from echodrive_client.errors import ServiceError, Unreachable
from echodrive_client.result import Json

FilePath = Union[str, "os.PathLike[str]"]

_CONNECT_S = 5.0
_KEEP_ALIVE_S = 2.0
"""The service closes an idle connection after 5 s, and a request that crossed that closing would be lost."""
_BUSY_TRIES = 30
"""How often a request is sent to a service that is too busy for it. The service asks for 1 s between tries."""


class Connection:
    """The way to one service. Any thread may use it. `Client` describes the arguments."""

    def __init__(self, url: str, api_key: Optional[str], timeout_s: float, certificate: Optional[FilePath]) -> None:
        if not url.startswith(("http://", "https://")):
            raise ValueError(f"the address {url!r} must begin with http:// or https://, as in http://127.0.0.1:8000")
        if api_key and not all("!" <= letter <= "~" for letter in api_key):
            raise ValueError("the API key must consist of ASCII characters, without spaces")
        self.url, self._timeout_s = url.rstrip("/"), timeout_s
        self._settings = url, api_key, timeout_s, certificate
        trust = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        if certificate:
            trust.load_verify_locations(certificate)
        elif url.startswith("https"):
            trust.load_default_certs()
        self._http = httpx.Client(
            headers={"Authorization": f"Bearer {api_key}"} if api_key else {},
            verify=trust,
            trust_env=False,  # the service is in the lab, so the PC's web proxy must not get these calls
            limits=httpx.Limits(max_connections=None, keepalive_expiry=_KEEP_ALIVE_S),
        )

    def twin(self) -> "Connection":
        """Another connection to the same service, which does not depend on this one."""
        return Connection(*self._settings)

    def close(self) -> None:
        """Close the sockets."""
        self._http.close()

    def send(
        self, method: str, path: str, body: Any = None, *, timeout_s: Optional[float] = None, **options: Any
    ) -> httpx.Response:
        """The answer to a request, or `ServiceError` or `Unreachable`. `options` are those of httpx."""
        if not path.startswith("/"):
            raise ValueError(f"the route {path!r} must begin with a slash, as in /v1/rig")
        if body is not None:
            options["content"] = json.dumps(plain(body), separators=(",", ":")).encode()
            options["headers"] = {"Content-Type": "application/json", **options.get("headers", {})}
        patience_s = timeout_s or self._timeout_s
        timeout = httpx.Timeout(patience_s, connect=min(patience_s, _CONNECT_S))
        for tries_left in reversed(range(_BUSY_TRIES)):
            try:
                response = self._http.request(method, self.url + path, timeout=timeout, **options)
            except httpx.RequestError as error:
                raise Unreachable(self._in_words(error, f"{method} {path}", patience_s)) from None
            wait_s = response.headers.get("Retry-After", "")
            if not (response.status_code == 429 and wait_s.isdigit() and tries_left):
                break
            time.sleep(int(wait_s))
        if not response.is_success:
            raise ServiceError(self._problem(response))
        return response

    def ask(self, method: str, path: str, body: Any = None, **options: Any) -> Json:
        """The same for a route that answers with a JSON object."""
        response = self.send(method, path, body, **options)
        found = _object_in(response)
        if found is None:
            raise Unreachable(self._foreign(response))
        return found

    def arrays(self, path: str, **query: Optional[int]) -> Json:
        """The arrays of a route that offers npz, by name. What is None in the `query` is left out."""
        given = {name: value for name, value in query.items() if value is not None}
        content = self.send("GET", path, params={"format": "npz", **given}).content
        try:
            with np.load(io.BytesIO(content), allow_pickle=False) as archive:
                return {name: archive[name] for name in archive.files}
        except (zipfile.BadZipFile, EOFError, OSError, ValueError):
            raise Unreachable(f"the download of {self.url}{path} is incomplete or damaged; try again") from None

    def _problem(self, response: httpx.Response) -> Json:
        found = _object_in(response) or {}
        return {"status": response.status_code, "detail": self._foreign(response), **found}

    def _foreign(self, response: httpx.Response) -> str:
        return (
            f"{self.url} answered {response.status_code} {response.reason_phrase}, but not as echodrive does; check "
            "the address and the port"
        )

    def _in_words(self, error: httpx.RequestError, request: str, patience_s: float) -> str:
        if "CERTIFICATE_VERIFY_FAILED" in str(error):
            return f"the certificate of {self.url} is not trusted; give the client its file as `certificate` ({error})"
        if isinstance(error, (httpx.ConnectError, httpx.ConnectTimeout)):
            return f"echodrive cannot be reached at {self.url}; check that `echodrive serve` runs there ({error})"
        if isinstance(error, httpx.TimeoutException):
            return f"echodrive at {self.url} did not answer {request} within {patience_s:g} s"
        return f"the connection to echodrive at {self.url} broke during {request} ({error})"


def route(kind: str, item: Any, part: str = "") -> str:
    """The path of a stored item, which is given as a result or as its id, or of a `part` of it."""
    return f"/v1/{kind}/{quote(id_of(item), safe='')}" + (f"/{part}" if part else "")


def id_of(item: Any) -> str:
    """The id of a result, or the id itself."""
    found = item if isinstance(item, str) else getattr(item, "id", None)
    if not isinstance(found, str) or not found.strip("."):
        raise TypeError(f"this needs something that the service has stored, or its id, and got {item!r:.80}")
    return found


def plain(value: Any, field: str = "") -> Any:
    """A value as JSON can hold it, with NumPy's arrays and numbers as lists and floats. `field` is its name."""
    if isinstance(value, Mapping):
        return {name: plain(item, f"{field}.{name}".lstrip(".")) for name, item in value.items()}
    if isinstance(value, (list, tuple, range, Iterator)):
        return [plain(item, f"{field}.{place}") for place, item in enumerate(value)]
    if isinstance(value, np.ma.MaskedArray) and np.ma.getmaskarray(value).any():
        raise ValueError(f"{field} has masked values, which the service cannot take")
    if isinstance(value, (np.ndarray, np.generic, float)):
        array = np.asarray(value)
        if array.dtype.kind == "f" and not np.isfinite(array).all():
            raise ValueError(f"{field} holds NaN or infinity, which the service cannot take")
        return array.tolist() if array.dtype.kind in "biuf" else plain(array.tolist(), field)
    if value is None or isinstance(value, (str, int)):
        return value
    raise TypeError(f"{field or 'the body'} is of the type {type(value).__name__}, which JSON cannot hold")


def _object_in(response: httpx.Response) -> Optional[Json]:
    try:
        found = response.json()
    except ValueError:
        return None
    return found if isinstance(found, dict) else None
