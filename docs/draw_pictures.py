"""Draw the manual's pictures into docs/pictures: python docs/draw_pictures.py [NAME ...]

The curves are echodrive's own output for the default rig. `pulses` and `tune-up` run designs, which takes a while.
"""

import io
import sys
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import FancyBboxPatch
from matplotlib.ticker import EngFormatter
from PIL import Image

from pulses import EchoGoal, Hahn, compile_shot, design_pulses, dynamics, preset
from service import awg_grid, create_app
from service.cli.background import serving
from service.cli.tuneup_demo import before_and_after, simulated_tuneup
from service.rig.mistuned import mistuned

FOLDER = Path(__file__).parent / "pictures"
BLUE, ORANGE, GREEN, GREY = "#0072B2", "#D55E00", "#009E73", "#555555"
PALE = {BLUE: "#DCEBF5", ORANGE: "#FBE6D9", GREEN: "#D9F1EA", GREY: "#EEEEEE"}
US = 1e6
TUNE_UP_STEPS = {"resonator": "Resonator", "echo": "First echo", "nutation": "Nutation", "decay": "Decay"}

LAYERS = {
    "service": (
        ORANGE,
        "joins the two packages below",
        {
            "cli, page": "the commands, and the page in the browser",
            "routes": "the REST interface",
            "operations": "what a route or a command does",
            "instrument": "the AWG's one owner",
            "store": "experiments, designs and datasets",
            "rig": "the rig file, and the grid of its AWG",
            "refusals": "errors, and how they are answered",
        },
    ),
    "pulses": (
        BLUE,
        "physics and numerics",
        {
            "tuneup": "which experiment comes next, and the fit",
            "studies": "sweeps, and the paper's figures",
            "design": "goals, the optimiser, and judging",
            "analysis": "records, comparisons and fits",
            "prediction": "the SNR, warnings and maps",
            "compiler": "sequence → field → drive → program",
            "solver": "drive → field and spins",
            "chain": "mixer, amplifier and line",
            "program": "the AWG's grid and program",
            "spec": "rig, pulses, sequences and goals",
            "model, kernels": "the physics; how loops are compiled",
        },
    ),
    "drivers": (
        GREEN,
        "the outside world",
        {
            "emulators": "stand-ins for the instruments",
            "exports": "files for systems that are not driven",
            "awg": "safe upload, start and stop; each model",
            "visa": "link, transport and watchdog",
            "contract": "what a driver is given, and raises",
            "readers": "measured files",
        },
    ),
}
"""Each package's colour, its job, and its folders from the top layer down."""


def signal_chain(figure: Figure) -> None:
    """The stages from the AWG to the record, with the part of the rig file that describes each."""
    axes = _canvas(figure, 10.4, 3.7)
    outward = [
        ("AWG", "[awg]", "I + iQ\nin volts"),
        ("IQ mixer", "line.mixer\nline.if_hz", ""),
        ("Amplifier", "line.amplifier", ""),
        ("Line", "line.response\nline.drive_per_volt", "drive ω\nin 1/s"),
    ]
    for k, (name, fields, signal) in enumerate(outward):
        left = 0.1 + 2.15 * k
        _stage(axes, (left, 1.85, 1.45, 1.0), name, fields, BLUE)
        _arrow(axes, (left + 1.48, 2.35), (left + 2.12, 2.35))
        axes.text(left + 1.8, 2.45, signal, ha="center", size=8.5)
    _stage(axes, (8.7, 0.3, 1.6, 2.55), "Resonator\nwith spins", "[resonator]\n[spins]", ORANGE)
    axes.text(9.5, 0.6, "field E = X + iY", ha="center", size=8.5)
    for left, name, fields in ((6.55, "Receiver", "[receiver]"), (4.4, "Digitiser", "your own")):
        _stage(axes, (left, 0.3, 1.45, 1.0), name, fields, GREEN)
        _arrow(axes, (left + 2.12, 0.8), (left + 1.48, 0.8))
    axes.text(8.35, 0.9, "echo", ha="center", size=8.5)
    axes.text(6.2, 0.9, "record", ha="center", size=8.5)
    axes.plot([1.15, 1.15, 5.12], [1.82, 1.55, 1.55], "--", color=GREY, linewidth=1)
    _arrow(axes, (5.12, 1.55), (5.12, 1.83))
    axes.text(3.0, 1.36, "gate marker", ha="center", size=8.5, color=GREY)
    axes.plot([0.5, 0.5, 4.2], [1.82, 0.8, 0.8], "--", color=GREY, linewidth=1)
    _arrow(axes, (4.15, 0.8), (4.38, 0.8))
    axes.text(3.0, 0.6, "trigger marker, high in each window", ha="center", size=8.5, color=GREY)
    for height, ends, text in (
        (3.45, (9.5, 0.8), "Compiling works backwards, from the wanted field to the AWG's samples"),
        (3.05, (0.8, 9.5), "Predicting works forwards, from those samples to the echo"),
    ):
        _arrow(axes, (ends[0], height), (ends[1], height))
        axes.text(5.15, height + 0.07, text, ha="center", size=9.5)


def timing(figure: Figure) -> None:
    """A Hahn echo's drive, markers and echo on one clock."""
    rig = preset("paper").merged({"awg": {"gate_lead_s": 2e-6, "gate_lag_s": 1e-6}})
    shot = compile_shot(rig, Hahn(tau_s=20e-6, window_s=14e-6), awg_grid(rig))
    volts, markers, whole = shot.program.volts(), shot.program.markers(), dynamics(shot)
    time = np.arange(len(volts)) / shot.program.sample_rate_hz * US
    (first, second), (opens, closes) = (
        ((p.start_s * US, p.stop_s * US) for p in shot.pulses),
        np.array(*shot.windows_s) * US,
    )
    centres = [np.mean(first), np.mean(second), (opens + closes) / 2]
    figure.set_size_inches(9, 5)
    drive, gate, trigger, echo = figure.subplots(4, 1, sharex=True, height_ratios=[2.6, 1, 1, 1.6])
    drive.plot(time, volts.imag, color=BLUE)
    drive.set(ylabel="drive Q (V)", ylim=(-0.55, 1.0), yticks=[-0.5, 0, 0.5])
    for k, name in enumerate(("excite", "refocus")):
        _span(drive, centres[k], centres[k + 1], 0.72, "τ")
        drive.text(shot.pulses[k].stop_s * US + 0.4, 0.15, name)
    for axes, bit, name, colour in ((gate, 1, "gate", ORANGE), (trigger, 2, "trigger", GREEN)):
        axes.fill_between(time, markers & bit > 0, facecolor=PALE[colour], edgecolor=colour)
        axes.set(ylabel=name, yticks=[], ylim=(0, 1.9))
    for start, stop, name in ((second[0] - 2, second[0], "gate_lead_s"), (second[1], second[1] + 1, "gate_lag_s")):
        gate.fill_between([start, stop], 1, color=ORANGE, alpha=0.45, linewidth=0)
        gate.text(stop if "lead" in name else start, 1.15, name, ha="right" if "lead" in name else "left", size=9)
    _span(trigger, opens, closes, 0.5, "")
    trigger.text(opens, 1.15, "window_s", size=9)
    echo.plot(whole.time_s * US, np.abs(whole.echo_field), color="black")
    echo.set(ylabel="spins' field |E|", xlabel="time on the waveform's clock (µs)", ylim=(0, None))
    echo.text(centres[2] - 4, 0.6 * echo.get_ylim()[1], "echo")
    echo.text(first[1] + 2.5, 0.6 * echo.get_ylim()[1], "free induction")
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
        for centre in centres:
            axes.axvline(centre, color=GREY, linestyle=":", linewidth=1)
    figure.align_ylabels()


def pulses(figure: Figure) -> None:
    """The refocusing pulse of a design and of its two baselines, and the echo of each pair."""
    rig = preset("paper")
    design = design_pulses(rig, EchoGoal(), awg_grid(rig))
    figure.set_size_inches(10, 6.2)
    panels = figure.subplots(3, 3, sharey="row")
    for (drive, field, echo), (name, judged) in zip(
        panels.T, {**design.baselines, "designed": design}.items(), strict=True
    ):
        shot = compile_shot(rig, judged.sequence, awg_grid(rig))
        volts, whole, start_s = shot.program.volts(), dynamics(shot), shot.pulses[1].start_s
        for axes, time_s, values, labels in (
            (drive, np.arange(len(volts)) / shot.program.sample_rate_hz, volts, "IQ"),
            (field, whole.time_s, whole.field, "XY"),
        ):
            for part, label, colour in zip((values.real, values.imag), labels, (ORANGE, BLUE), strict=True):
                axes.plot((time_s - start_s) * US, part, color=colour, label=label, linewidth=1.2)
            axes.set(xlim=(-0.5, 10.5), xlabel="time in the refocusing pulse (µs)")
        echo.plot((whole.time_s - np.mean(shot.windows_s)) * US, np.abs(whole.echo_field), color="black")
        echo.set(xlim=(-10, 10), xlabel="time from 2τ (µs)")
        drive.set_title(f"{name}: SNR {judged.figures.snr:.1f}")
    for axes, label in zip(panels[:, 0], ("drive (V)", "field in the resonator", "echo |E|"), strict=True):
        axes.set_ylabel(label)
    panels[2, 0].set_ylim(bottom=0)
    for axes in panels[:2, 0]:
        axes.legend(loc="lower right", ncols=2)
    for axes in figure.axes:
        axes.grid(alpha=0.25)
    figure.align_ylabels()


def tune_up(figure: Figure) -> None:
    """The last step of each kind in a tune-up of the mistuned default rig, and the echo before and after it."""
    server = mistuned(preset("paper"))
    with tempfile.TemporaryDirectory() as folder, serving(create_app(server, folder)) as client:
        tuneup, report = simulated_tuneup(client, client)
    steps = {step.name: step for step in report.steps}
    figure.set_size_inches(11, 4.4)
    left, right = figure.subfigures(1, 2, width_ratios=(2.3, 1))
    left.suptitle(f"Measured and fitted, in {len(report.steps)} experiments", weight="bold")
    for axes, (name, title) in zip(left.subplots(2, 2).flat, TUNE_UP_STEPS.items(), strict=True):
        plot = steps[name].plot
        label, _, unit = plot.x_label.removesuffix(")").partition(" (")
        axes.plot(plot.x, plot.measured, ".", color=BLUE, markersize=5 if len(plot.x) > 15 else 10, alpha=0.7)
        axes.plot(plot.x, plot.fitted, color="black", linewidth=1.1)
        axes.xaxis.set_major_formatter(EngFormatter(unit))
        axes.locator_params(nbins=5)
        axes.set(xlabel=label, yticks=[])
        axes.set_title(title, loc="left", size=11)
    right.suptitle("The echo of a designed pair", weight="bold")
    echo = right.subplots()
    for found, name, colour in zip(
        before_and_after(server, tuneup.result), ("before", "after"), (GREY, ORANGE), strict=True
    ):
        time = (found.trace.time_s - (found.echoes[0].start_s + found.echoes[0].stop_s) / 2) * US
        echo.fill_between(time, np.abs(found.trace.field), color=PALE[colour], zorder=-found.snr)
        echo.plot(time, np.abs(found.trace.field), color=colour, label=f"{name}: SNR {found.snr:.1f}")
    echo.set(xlabel="Time from the window's centre (µs)", xlim=(-8, 12), ylim=(0, 1.2 * echo.get_ylim()[1]), yticks=[])
    echo.legend(frameon=False, loc="upper right")
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)


def architecture(figure: Figure) -> None:
    """The three packages and their folders."""
    axes, row, width = _canvas(figure, 9.6, 8.11), 0.36, 4.6
    for name, (left, top) in {"service": (2.5, 8.06), "pulses": (0.05, 4.56), "drivers": (4.95, 4.56)}.items():
        colour, job, folders = LAYERS[name]
        height = row * len(folders) + 0.5
        _box(axes, (left, top - height, width, height), colour, "white")
        axes.text(left + 0.15, top - 0.3, name, weight="bold", size=12, color=colour)
        axes.text(left + 1.55, top - 0.3, job, size=10, color=colour)
        for k, (folder, purpose) in enumerate(folders.items(), 1):
            bottom = top - 0.42 - row * k
            _box(axes, (left + 0.1, bottom + 0.03, width - 0.2, row - 0.07), PALE[colour], PALE[colour])
            axes.text(left + 0.2, bottom + 0.12, folder, weight="bold", size=9.5)
            axes.text(left + 1.55, bottom + 0.12, purpose, size=9.5)
    for across in (3.5, 6.1):
        _arrow(axes, (across, 5.02), (across, 4.58))
        axes.text(across + 0.1, 4.76, "imports", size=9)
    note = "A folder imports only from folders below it.\npulses and drivers never import each other."
    axes.text(7.25, 1.0, note, ha="center", va="center", size=10, color=GREY)


def _canvas(figure: Figure, width: float, height: float) -> Axes:
    """Axes that fill the figure and count in inches."""
    figure.set_size_inches(width, height)
    figure.set_layout_engine("none")
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, width), ylim=(0, height))
    axes.set_axis_off()
    return axes


def _box(axes: Axes, bounds: tuple[float, ...], edge: str, face: str) -> None:
    style = "round,pad=0,rounding_size=0.05"
    axes.add_patch(FancyBboxPatch(bounds[:2], *bounds[2:], boxstyle=style, edgecolor=edge, facecolor=face))


def _stage(axes: Axes, bounds: tuple[float, ...], name: str, fields: str, colour: str) -> None:
    _box(axes, bounds, colour, PALE[colour])
    across, middle = bounds[0] + bounds[2] / 2, bounds[1] + bounds[3] / 2
    axes.text(across, middle + 0.1, name, ha="center", va="bottom", weight="bold", size=11)
    axes.text(across, middle - 0.02, fields, ha="center", va="top", family="monospace", size=8)


def _arrow(axes: Axes, start: tuple[float, float], end: tuple[float, float], style: str = "-|>") -> None:
    axes.annotate("", end, start, arrowprops={"arrowstyle": style, "color": GREY, "shrinkA": 0, "shrinkB": 0})


def _span(axes: Axes, start: float, stop: float, height: float, label: str) -> None:
    _arrow(axes, (start, height), (stop, height), "<|-|>")
    axes.text((start + stop) / 2, height + 0.05, label, ha="center", size=12)


PICTURES = {
    "signal-chain": signal_chain,
    "timing": timing,
    "pulses": pulses,
    "tune-up": tune_up,
    "architecture": architecture,
}


def draw(name: str, folder: Path = FOLDER) -> Path:
    """Draw one picture, and save it with a small palette to keep the file small."""
    figure, drawn, path = Figure(layout="constrained"), io.BytesIO(), folder / f"{name}.png"
    PICTURES[name](figure)
    figure.savefig(drawn, format="png", dpi=100)
    Image.open(drawn).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)
    return path


if __name__ == "__main__":
    for chosen in sys.argv[1:] or PICTURES:
        print(draw(chosen))
