"""`echodrive serve`: what must hold before the service listens."""

import os
import signal
import socket
import ssl
import sys
from collections.abc import Callable
from pathlib import Path

import uvicorn

from drivers.text import decode_text
from pulses import InputError, Rig
from service.app import create_app
from service.routes.guards.access import is_loopback

KEY_VARIABLE = "ECHODRIVE_API_KEY"
_KEPT_ALIVE: list[object] = []


def api_key(key_file: Path | None) -> str | None:
    """Never from the command line itself, where other users of the PC could read it."""
    if key_file is None:
        return os.environ.get(KEY_VARIABLE) or None
    try:
        return decode_text(key_file.read_bytes()).strip()
    except OSError as error:
        raise InputError("--api-key-file", f"cannot read {key_file} ({error.strerror})") from None


def run_service(
    rig: Rig,
    folder: Path,
    host: str,
    port: int,
    key: str | None,
    host_names: list[str],
    tls: tuple[Path | None, Path | None],
    say: Callable[[str], None],
) -> None:
    if not is_loopback(host) and key is None:
        raise InputError(
            "--host",
            f"on {host or 'every address'} other PCs could drive the AWG, so that needs an API key; "
            f"set {KEY_VARIABLE}, or give --api-key-file",
            value=host,
        )
    certificate, private_key = tls
    _check_tls(certificate, private_key)
    app = create_app(
        rig, folder, api_key=key, host_names=[host, socket.gethostname(), *host_names] if key else host_names
    )
    say(f"The AWG is {rig.awg.model} at {rig.awg.resource}. Data is in {folder}.")
    if not is_loopback(host) and not certificate:
        say("Warning: without --tls-cert, the API key crosses the network as plain text.")
    say("The first start compiles the solver, which can take a minute.")
    _end_with_the_terminal(app.state.bench.owner.stop)
    sys.setswitchinterval(0.001)  # a stop makes many short calls, and waits this long after each for a busy thread
    uvicorn.run(
        app, host=host, port=port, ssl_certfile=certificate, ssl_keyfile=private_key, timeout_graceful_shutdown=2
    )


def _end_with_the_terminal(stop: Callable[[], object]) -> None:
    """Closing the window must not leave the outputs on."""
    if sys.platform == "win32":
        import ctypes

        def on_event(event: int) -> int:
            if event == 2:  # CTRL_CLOSE_EVENT: the process is ended as soon as this returns
                stop()
            return 0

        _KEPT_ALIVE.append(ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_uint)(on_event))
        ctypes.windll.kernel32.SetConsoleCtrlHandler(_KEPT_ALIVE[-1], True)
    elif signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # it is ignored under nohup
        signal.signal(signal.SIGHUP, lambda *_: signal.raise_signal(signal.SIGTERM))


def _check_tls(certificate: Path | None, private_key: Path | None) -> None:
    if private_key and not certificate:
        raise InputError("--tls-key", "it needs --tls-cert too")
    if certificate:
        try:
            ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(certificate, private_key, password="")
        except OSError as error:
            message = f"cannot use {certificate} ({error}); give a PEM certificate and its key, with no password"
            raise InputError("--tls-cert", message) from None
