"""The `echodrive` command."""

import io
import sys
from pathlib import Path
from typing import Annotated

import typer
import uvicorn
from platformdirs import user_data_path

from pulses import PRESETS, InputError
from service.app import create_app
from service.commands.demo import run_demo
from service.errors import StoreError
from service.rig_file import load_rig

app = typer.Typer(
    help="Drive a pulsed ESR spectrometer through a high-Q resonator, and predict the echo.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)

RigOption = Annotated[
    str, typer.Option(metavar="FILE_OR_PRESET", help=f"A TOML file, or one of: {', '.join(PRESETS)}.")
]


@app.command()
def serve(
    rig: RigOption = "paper",
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535)] = 8000,
    data_dir: Annotated[Path | None, typer.Option(help="Where the store is. Default: the user's data folder.")] = None,
) -> None:
    """Run the service until Ctrl+C."""
    loaded, folder = load_rig(rig), data_dir or user_data_path("echodrive", appauthor=False)
    service = create_app(loaded, folder)
    typer.echo(f"Rig {rig}: {loaded.awg.model} at {loaded.awg.resource}. Data in {folder}.")
    typer.echo("The first start compiles the solver, which can take a minute.")
    uvicorn.run(service, host=host, port=port, timeout_graceful_shutdown=2)


@app.command()
def demo() -> None:
    """Predict and upload a square and a bump Hahn echo, on a simulated AWG."""
    run_demo(typer.echo)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a Windows pipe may have no Greek letters
    try:
        app(prog_name="echodrive")
    except (InputError, StoreError) as error:
        typer.echo(f"Error: {error}", err=True)
        sys.exit(2)
