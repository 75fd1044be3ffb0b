"""The `echodrive` command."""

import io
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer
from pydantic import BaseModel

from drivers import AWG_MODELS, start_emulator
from drivers.exports import EXPORT_MODELS
from pulses import PRESETS, InputError
from service.cli.calibrate import run_calibrate
from service.cli.check import run_check
from service.cli.compare import predicted_for, run_compare
from service.cli.demo import run_demo
from service.cli.design import run_design
from service.cli.files import experiments_in, read_paths
from service.cli.init import write_rig
from service.cli.off import addresses_for, run_off
from service.cli.options import validated, with_settings
from service.cli.paper import run_paper
from service.cli.serve import KEY_VARIABLE, ServeOptions, run_service
from service.cli.tuneup_demo import run_tuneup_demo
from service.operations.designs import Designs, EchoDesignRequest, RotationDesignRequest
from service.refusals.exceptions import Conflict, NotFound, StoreError
from service.rig.sources import load_rig
from service.store import Database, default_folder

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
    return data_dir or default_folder()


def _check_new(output: Path | None) -> None:
    if output and (output.exists() or not output.parent.is_dir()):
        problem = "exists already" if output.exists() else "is in no existing folder"
        raise InputError("--output", f"{output} {problem}; name another file", value=str(output))


def _write(output: Path | None, result: BaseModel) -> None:
    if output:
        try:
            output.write_text(result.model_dump_json(), encoding="utf-8")
        except OSError as error:
            raise InputError("--output", f"cannot write {output} ({error.strerror})", value=str(output)) from None


@app.command()
def serve(
    rig: RigOption = "paper",
    host: Annotated[
        str, typer.Option(help="The address to listen on. Any but loopback needs an API key.")
    ] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535)] = 8000,
    data_dir: DataOption = None,
    api_key_file: Annotated[
        Path | None, typer.Option(help=f"Holds the key that clients must send. Or set {KEY_VARIABLE}.")
    ] = None,
    allow_host: Annotated[list[str] | None, typer.Option(help="A further name for this PC. Repeatable.")] = None,
    tls_cert: Annotated[Path | None, typer.Option(help="Serve HTTPS with this PEM certificate.")] = None,
    tls_key: Annotated[Path | None, typer.Option(help="Its private key, if that is in a file of its own.")] = None,
    memory_gb: Annotated[
        float | None,
        typer.Option(min=0, max=1e6, help="The memory that all requests and jobs may hold. Default: to fit this PC."),
    ] = None,
    mistuned: Annotated[
        bool, typer.Option("--mistuned", help="Make the simulated spectrometer differ from the rig, to try a tune-up.")
    ] = False,
) -> None:
    """Run the service until Ctrl+C."""
    options = ServeOptions(
        rig=rig,
        data_dir=_folder(data_dir),
        host=host,
        port=port,
        api_key_file=api_key_file,
        allowed_hosts=allow_host or [],
        tls_cert=tls_cert,
        tls_key=tls_key,
        memory_gb=memory_gb,
        mistuned=mistuned,
    )
    if not run_service(options, print):
        raise typer.Exit(1)


@app.command()
def off(
    rig: Annotated[str | None, typer.Option(metavar="FILE", help="A rig file that names the AWG.")] = None,
    resource: Annotated[str | None, typer.Option("--resource", "--address", help="The AWG's VISA address.")] = None,
    model: Annotated[str | None, typer.Option(help=f"One of: {', '.join(AWG_MODELS)}.")] = None,
    data_dir: DataOption = None,
) -> None:
    """Switch an AWG's outputs off now. With no options, it is the one that the last service left on."""
    if not run_off(addresses_for(rig, resource, model, _folder(data_dir)), typer.echo):
        raise typer.Exit(1)


@app.command()
def init(
    file: Annotated[Path, typer.Argument(help="A new file.")] = Path("rig.toml"),
    model: Annotated[
        str | None, typer.Option(help=f"One of: {', '.join(AWG_MODELS + EXPORT_MODELS)}. Default: the preset's.")
    ] = None,
    preset: Annotated[str, typer.Option("--preset", "--rig", help=f"One of: {', '.join(PRESETS)}.")] = "paper",
) -> None:
    """Write a commented rig file to start from."""
    write_rig(file, model, preset)
    typer.echo(f"Wrote {file}. Put in your own numbers, then run: echodrive check --rig {file}")


@app.command()
def demo(
    tune_up: Annotated[
        bool, typer.Option("--tune-up", help="Instead, tune up a simulated spectrometer that differs from its rig.")
    ] = False,
) -> None:
    """Predict and upload a square and a bump Hahn echo, on a simulated AWG."""
    if not tune_up:
        run_demo(typer.echo)
    elif not run_tuneup_demo(typer.echo):
        raise typer.Exit(1)


@app.command()
def check(rig: RigOption = "paper") -> None:
    """Test a rig file and the connection to its AWG. Changes nothing on the instrument."""
    if not run_check(load_rig(rig), typer.echo):
        raise typer.Exit(1)


@app.command()
def emulate(
    model: Annotated[str, typer.Argument(help=f"One of: {', '.join(AWG_MODELS)}.")] = "tek-awg5014",
    port: Annotated[int, typer.Option(min=0, max=65535, help="On 127.0.0.1; 0 takes a free one.")] = 0,
) -> None:
    """Run an emulated AWG on its own, for any SCPI client, until Ctrl+C."""
    try:
        emulator = start_emulator(model, port=port)
    except ValueError as error:
        raise InputError("model", str(error), value=model) from None
    except OSError as error:
        raise InputError("--port", f"cannot listen on {port} ({error.strerror}); choose another", value=port) from None
    with emulator, suppress(KeyboardInterrupt):
        typer.echo(f"An emulated {model} is at {emulator.resource}")
        while True:
            time.sleep(3600)


@app.command()
def design(
    rig: RigOption = "paper",
    goal: Annotated[str, typer.Option(help="echo (a pair of pulses) or rotation (one pulse).")] = "echo",
    objective: Annotated[str | None, typer.Option(help="Of an echo: snr, train, min_spins, sensitivity.")] = None,
    max_duration_s: Annotated[float | None, typer.Option(help="Of each pulse. Default: from the rig.")] = None,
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
    _write(output, stored)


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
    without_spins: Annotated[
        Path | None, typer.Option(help="A record taken alike, in which to measure the noise.")
    ] = None,
) -> None:
    """Set a measured record beside an experiment's predicted echo."""
    _check_new(output)
    dataset, body = read_paths(files, options or []), with_settings({"averages": averages}, settings or [])
    noise = read_paths([without_spins], options or []) if without_spins else None
    predicted = predicted_for(experiment, experiments_in(data_dir, load_rig(rig)))
    _write(output, run_compare(predicted, dataset, noise, body, typer.echo))


@app.command()
def calibrate(
    files: FilesArgument,
    kind: Annotated[str, typer.Option(help="resonator, t2, t1, nutation or rig.")],
    settings: SetOption = None,
    options: ReadOption = None,
    rig: RigOption = "paper",
    output: OutputOption = None,
    data_dir: DataOption = None,
) -> None:
    """Fit a measurement, and print the fields to change in the rig file."""
    _check_new(output)
    found = run_calibrate(files, kind, settings or [], options or [], load_rig(rig), typer.echo, data_dir)
    _write(output, found)


@app.command()
def paper(folder: Annotated[Path, typer.Argument(help="For the plots and CSV files.")] = Path("paper-figures")) -> None:
    """Recompute the paper's figures 2 to 7 and its CPMG table, and print its numbers beside ours."""
    run_paper(folder, typer.echo)


def main() -> None:
    """Run the command that the arguments name. Bad input ends it with one line of explanation and exit code 2."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a Windows pipe may have no Greek letters
    try:
        app(prog_name="echodrive")
    except (InputError, Conflict, NotFound, StoreError) as error:
        typer.echo(f"Error: {error}", err=True)
        sys.exit(2)
