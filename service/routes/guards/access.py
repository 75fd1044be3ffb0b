"""Who may talk to the service."""

import hmac
import ipaddress
from collections.abc import Iterable
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Receive, Scope, Send

from pulses import InputError
from service.refusals import Problem, problem
from service.routes.common.error_answers import answer

SHORTEST_KEY = 16
_GUARDED = "/v1"
"""The page, the API's description and `/health` hold nothing of the lab's, and stay open."""


def is_loopback(host: str) -> bool:
    """Whether this name or address can be reached only from this PC."""
    address = _address(host)
    return host.lower() == "localhost" or bool(
        address and (getattr(address, "ipv4_mapped", None) or address).is_loopback
    )


def check_key(key: str | None) -> None:
    """Raise `InputError` for an API key that is too short, or that a header cannot carry."""
    if key is not None and (len(key) < SHORTEST_KEY or not all("!" <= letter <= "~" for letter in key)):
        raise InputError("API key", f"it must have at least {SHORTEST_KEY} ASCII characters, and no spaces")


class Access:
    """Refuses other PCs that have no key, and other sites' pages in the user's own browser.

    A foreign page cannot hide its `Origin`. It can only pass for our own by pointing its host name at this PC, so a
    `Host` must be an address, `localhost`, or a name that the user has listed.
    """

    def __init__(self, app: ASGIApp, api_key: str | None, host_names: Iterable[str]) -> None:
        self._app, self._key = app, api_key.encode() if api_key else None
        self._names = {"localhost", *(name.lower() for name in host_names)}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Pass a request on, or answer 401 or 403."""
        refusal = self._refusal(scope) if scope["type"] == "http" else None
        if refusal is None:
            await self._app(scope, receive, send)
        else:
            await answer(refusal, {"WWW-Authenticate": "Bearer"} if refusal.status == 401 else None)(
                scope, receive, send
            )

    def _refusal(self, scope: Scope) -> Problem | None:
        headers, guarded = Headers(scope=scope), scope["path"].startswith(_GUARDED)
        host, origin = headers.get("host", "").lower(), headers.get("origin")
        name = _host_name(host)
        if name not in self._names and not _address(name):
            return problem(
                403, f"the service is not known as {name[:100]!r}; use its address, or start it with --allow-host"
            )
        foreign = origin is not None and origin.lower() not in (f"http://{host}", f"https://{host}")
        if foreign or (guarded and headers.get("sec-fetch-site", "none") not in ("none", "same-origin")):
            return problem(403, "requests from another site's page are refused; use the service's own page")
        peer = (scope.get("client") or ("",))[0]
        if self._key is None and _address(peer) and not is_loopback(peer):
            return problem(403, "without an API key the service answers this PC only; start it with one")
        if self._key is not None and guarded:
            scheme, _, given = headers.get("authorization", "").partition(" ")
            if not (hmac.compare_digest(given.strip().encode(), self._key) and scheme.lower() == "bearer"):
                return problem(401, "this needs the service's API key, in the header Authorization: Bearer <key>")
        return None


def _host_name(host: str) -> str:
    try:
        return "" if "@" in host else urlsplit(f"//{host}").hostname or ""
    except ValueError:
        return ""


def _address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None
