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
from service.commands.compare import run_compare
from service.commands.demo import run_demo
from service.commands.design import run_design
from service.commands.options import validated, with_settings
from service.commands.paper import run_paper
from service.datasets import read_paths
from service.designs import Designs, EchoDesignRequest, RotationDesignRequest
from service.errors import Conflict, NotFound, StoreError
from service.rig_file import load_rig
from service.store.database import Database

app = typer.Typer(
    help="Drive a pulsed ESR spectrometer through a high-Q resonator, and predict the echo.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)

RigOption = Annotated[
    str, typer.Option(metavar="FILE_OR_PRESET", help=f"A TOML file, or one of: {', '.join(PRESETS)}.")
]
DataOption = Annotated[Path | None, typer.Option(help="Where the store is. Default: the user's data folder.")]
SetOption = Annotated[
    list[str] | None, typer.Option("--set", metavar="FIELD=VALUE", help="Any other field of the request. Repeatable.")
]
OutputOption = Annotated[Path | None, typer.Option(dir_okay=False, help="Also write the result to this new JSON file.")]
FilesArgument = Annotated[list[Path], typer.Argument(help="The measurement. Partner files beside it are found.")]
ReadOption = Annotated[
    list[str] | None, typer.Option("--option", metavar="NAME=VALUE", help="What the file leaves open. Repeatable.")
]


def _folder(data_dir: Path | None) -> Path:
    return data_dir or user_data_path("echodrive", appauthor=False)


def _check_new(output: Path | None) -> None:
    if output and (output.exists() or not output.parent.is_dir()):
        problem = "exists already" if output.exists() else "is in no existing folder"
        raise InputError("--output", f"{output} {problem}; name another file", value=str(output))


@app.command()
def serve(
    rig: RigOption = "paper",
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535)] = 8000,
    data_dir: DataOption = None,
) -> None:
    """Run the service until Ctrl+C."""
    loaded, folder = load_rig(rig), _folder(data_dir)
    service = create_app(loaded, folder)
    typer.echo(f"Rig {rig}: {loaded.awg.model} at {loaded.awg.resource}. Data in {folder}.")
    typer.echo("The first start compiles the solver, which can take a minute.")
    uvicorn.run(service, host=host, port=port, timeout_graceful_shutdown=2)


@app.command()
def demo() -> None:
    """Predict and upload a square and a bump Hahn echo, on a simulated AWG."""
    run_demo(typer.echo)


@app.command()
def design(
    rig: RigOption = "paper",
    goal: Annotated[str, typer.Option(help="echo (a pair of pulses) or rotation (one pulse).")] = "echo",
    objective: Annotated[str | None, typer.Option(help="Of the goal echo: snr, train or min_spins.")] = None,
    max_duration_s: Annotated[float | None, typer.Option(help="Of each pulse. Default: 10e-6.")] = None,
    seed: int = 0,
    name: Annotated[str | None, typer.Option(help="Store the design under this name.")] = None,
    settings: SetOption = None,
    output: OutputOption = None,
    data_dir: DataOption = None,
) -> None:
    """Optimise pulses and store them. Ctrl+C keeps the best so far."""
    body = {"goal": goal, "objective": objective, "max_duration_s": max_duration_s, "seed": seed, "name": name}
    if goal not in ("echo", "rotation"):
        raise InputError("--goal", f"{goal!r} is neither echo nor rotation", value=goal)
    filled = with_settings(body, settings or [])
    request = validated(EchoDesignRequest, filled) if goal == "echo" else validated(RotationDesignRequest, filled)
    _check_new(output)
    stored = run_design(Designs(load_rig(rig), Database(_folder(data_dir))), request, typer.echo)
    if output:
        output.write_text(stored.model_dump_json(), encoding="utf-8")


@app.command()
def compare(
    experiment: Annotated[str, typer.Argument(help="The id of a stored experiment, or a JSON file with a request.")],
    files: FilesArgument,
    averages: Annotated[int, typer.Option(help="Shots that were averaged into the record.")] = 1,
    settings: SetOption = None,
    options: ReadOption = None,
    rig: RigOption = "paper",
    output: OutputOption = None,
    data_dir: DataOption = None,
) -> None:
    """Set a measured record beside an experiment's predicted echo."""
    _check_new(output)
    dataset, body = (
        read_paths(files, with_settings({}, options or [])),
        with_settings({"averages": averages}, settings or []),
    )
    found = run_compare(load_rig(rig), Database(_folder(data_dir)), experiment, dataset, body, typer.echo)
    if output:
        output.write_text(found.model_dump_json(), encoding="utf-8")


@app.command()
def paper(folder: Annotated[Path, typer.Argument(help="For the plots and CSV files.")] = Path("paper-figures")) -> None:
    """Recompute the paper's figures 2 to 7 and its CPMG table, and print its numbers beside ours."""
    run_paper(folder, typer.echo)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a Windows pipe may have no Greek letters
    try:
        app(prog_name="echodrive")
    except (InputError, Conflict, NotFound, StoreError) as error:
        typer.echo(f"Error: {error}", err=True)
        sys.exit(2)
