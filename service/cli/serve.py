"""`echodrive serve`: what must hold before the service listens."""

import os
import socket
import ssl
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import uvicorn
from fastapi import FastAPI

from drivers.exports import EXPORT_MODELS
from drivers.readers import decode_text
from pulses import InputError
from service.app import create_app
from service.cli import console
from service.cli.ending import GRACE_S, LAST_WORDS_S, Server
from service.instrument.leftovers import switch_off_leftovers
from service.refusals.exceptions import StoreError
from service.rig.mistuned import mistuned
from service.rig.sources import load_rig
from service.routes.guards.access import check_key, is_loopback
from service.store import claim

KEY_VARIABLE = "ECHODRIVE_API_KEY"
_SWITCH_INTERVAL_S = 0.001
"""A stop makes many short calls, and after each it waits this long for a busy thread. Python's default is 5 ms."""


@dataclass(frozen=True)
class ServeOptions:
    """The options of `echodrive serve`, whose help describes them."""

    rig: str
    data_dir: Path
    host: str
    port: int
    api_key_file: Path | None
    allowed_hosts: list[str]
    tls_cert: Path | None
    tls_key: Path | None
    memory_gb: float | None
    mistuned: bool = False


def run_service(options: ServeOptions, say: Callable[[str], None]) -> bool:
    """Serve until a signal comes, and return whether the outputs were then confirmed off."""
    console.unblock()
    confirmed = False
    try:
        app = _app(options, say)
        config = uvicorn.Config(
            app,
            host=options.host,
            port=options.port,
            ssl_certfile=options.tls_cert,
            ssl_keyfile=options.tls_key,
            timeout_graceful_shutdown=GRACE_S,
        )
        sys.setswitchinterval(_SWITCH_INTERVAL_S)
        try:
            Server(config, app.state.bench.owner).run()
        finally:
            confirmed = bool(app.state.bench.owner.close())
    finally:
        if not console.restore(LAST_WORDS_S):  # Python itself would wait for a reader for ever
            os._exit(0 if confirmed else 1)
    return confirmed


def _app(options: ServeOptions, say: Callable[[str], None]) -> FastAPI:
    host = options.host
    try:
        key = _checked_key(options)
        _check_tls(options.tls_cert, options.tls_key)
        rig = mistuned(load_rig(options.rig)) if options.mistuned else load_rig(options.rig)
        names = [host, socket.gethostname(), *options.allowed_hosts] if key else options.allowed_hosts
        memory_bytes = None if options.memory_gb is None else round(options.memory_gb * 1e9)
        app = create_app(rig, options.data_dir, api_key=key, host_names=names, memory_bytes=memory_bytes)
    except InputError:
        # No service will run, but the last one may have left an AWG playing. If the folder is taken, that one lives.
        if options.data_dir.is_dir():
            with suppress(StoreError):
                lock = claim(options.data_dir)
                switch_off_leftovers(options.data_dir)
                lock.release()
        raise
    where = ", for export only" if rig.awg.model in EXPORT_MODELS else f" at {rig.awg.resource}"
    say(f"The AWG is {rig.awg.model}{where}. Data is in {options.data_dir}.")
    if options.mistuned:
        say("The simulated spectrometer differs from the rig. To find out how, open the page and choose Tune-up.")
    if not is_loopback(host) and not options.tls_cert:
        say("Warning: without --tls-cert, the API key crosses the network as plain text.")
    say("The first start compiles the solver, which can take a minute.")
    return app


def _checked_key(options: ServeOptions) -> str | None:
    """The key never comes from the command line itself, where other users of the PC could read it."""
    key, file = os.environ.get(KEY_VARIABLE) or None, options.api_key_file
    if file:
        try:
            key = decode_text(file.read_bytes()).strip()
        except OSError as error:
            raise InputError("--api-key-file", f"cannot read {file} ({error.strerror})") from None
    if key is None and not is_loopback(options.host):
        raise InputError(
            "--host",
            f"on {options.host or 'every address'} other PCs could drive the AWG, so that needs an API key; "
            f"set {KEY_VARIABLE}, or give --api-key-file",
            value=options.host,
        )
    check_key(key)
    return key


def _check_tls(certificate: Path | None, private_key: Path | None) -> None:
    if private_key and not certificate:
        raise InputError("--tls-key", "it needs --tls-cert too")
    if certificate:
        try:
            ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(certificate, private_key, password="")
        except OSError as error:
            message = f"cannot use {certificate} ({error}); give a PEM certificate and its key, with no password"
            raise InputError("--tls-cert", message) from None
