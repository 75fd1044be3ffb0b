"""The plots of `echodrive paper`, each drawn from the table that is saved beside it."""

import io
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from pulses.studies import PRINTED_MIN_SPINS, SHORT_S, SPREAD, Columns

_COLOURS = {"ideal": "black", "square": "#0072B2", "bump": "#009E73", "g-robust": "#D55E00"}
_X, _Y = "#D55E00", "#0072B2"
_US = 1e6


def png(name: str, title: str, table: Columns) -> bytes:
    """The plot of one part of the paper, as a PNG file. It needs no window and no backend of pyplot."""
    figure, file = Figure(layout="constrained"), io.BytesIO()
    _PLOTS[name](figure, table)
    figure.suptitle(title, fontweight="bold")
    figure.savefig(file, format="png", dpi=130)
    return file.getvalue()


def _curves(table: Columns, *labels: str) -> Iterator[tuple[tuple[Any, ...], Columns]]:
    """The rows that share their labels, in the table's order."""
    for key in dict.fromkeys(zip(*(table[label].tolist() for label in labels), strict=True)):
        rows = np.all([table[label] == value for label, value in zip(labels, key, strict=True)], axis=0)
        yield key, {name: column[rows] for name, column in table.items()}


def _panels(figure: Figure, rows: int, columns: int, size: tuple[float, float], **sharing: Any) -> Any:
    figure.set_size_inches(*size)
    panels = figure.subplots(rows, columns, **sharing)
    for axes in figure.axes:
        axes.grid(alpha=0.25)
    return panels


def _style(pulse: str, spread: float) -> dict[str, Any]:
    return {"color": _COLOURS[pulse], "linestyle": "--" if spread else "-", "label": None if spread else pulse}


def _legend_with_spread(axes: Axes) -> None:
    dashed = Line2D([], [], color="grey", linestyle="--", label=f"with g ± {SPREAD:.0%}")
    axes.legend(handles=[*axes.get_legend_handles_labels()[0], dashed])


def _bumps(figure: Figure, table: Columns) -> None:
    field, drive = _panels(figure, 2, 1, (7, 6.5), sharex=True)
    for (k,), curve in _curves(table, "k"):
        field.plot(curve["time"], curve["x"], label=f"k = {k}")
        drive.plot(curve["time"], curve["drive_x"])
    field.set(ylabel="field X, of unit area")
    drive.set(xlabel="time (dimensionless)", ylabel="drive ω, for κ = 4")
    field.legend()


def _robust_pulses(figure: Figure, table: Columns) -> None:
    panels = _panels(figure, 4, 2, (11, 10), sharex=True)
    for (field, drive), ((pulse, angle), curve) in zip(panels, _curves(table, "pulse", "angle_deg"), strict=True):
        field.plot(curve["time"], np.hypot(curve["x"], curve["y"]), color="black", label="size")
        for axes, prefix in ((field, ""), (drive, "drive_")):
            axes.plot(curve["time"], curve[f"{prefix}x"], color=_X, label="x")
            axes.plot(curve["time"], curve[f"{prefix}y"], color=_Y, label="y")
        field.set(title=f"{pulse}, {angle}°", ylabel="field")
        drive.set(title=f"{pulse}, {angle}°", ylabel="drive ω, for κ = 4")
    for axes in panels[-1]:
        axes.set(xlabel="time / duration")
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3)


def _maps(figure: Figure, table: Columns) -> None:
    panels = _panels(figure, 3, 2, (11, 9.5), sharex=True, sharey=True)
    titles = {"excitation": "transverse share", "fidelity": "fidelity as a rotation"}
    for row, ((pulse, duration), curve) in zip(panels, _curves(table, "pulse", "duration_s"), strict=True):
        offsets, couplings = np.unique(curve["offset_hz"]) / 1e3, np.unique(curve["relative_coupling"])
        for axes, (name, title) in zip(row, titles.items(), strict=True):
            values = curve[name].reshape(len(couplings), len(offsets))
            image = axes.pcolormesh(offsets, couplings, values, vmin=0, vmax=1)
            axes.contour(offsets, couplings, values, [0.9, 0.99], colors="black", linewidths=[0.5, 1.2])
            axes.plot([0, 0], [1 - SPREAD, 1 + SPREAD], "--_", color="#C00000")
            axes.set(title=f"{pulse}, {duration * _US:g} µs: {title}", xlabel="offset (kHz)", ylabel="g / g₀")
            axes.grid(visible=False)
            axes.label_outer()
    figure.colorbar(image, ax=panels, shrink=0.6)
    figure.supxlabel("Contours: 0.9 (thin) and 0.99. Dashed: the spins that the g-robust pulse is made for.", size=10)


def _echoes(figure: Figure, table: Columns) -> None:
    whole, top = _panels(figure, 1, 2, (11, 5), width_ratios=[3, 2])
    for (pulse, spread), curve in _curves(table, "pulse", "coupling_spread"):
        for axes in (whole, top):
            axes.plot(curve["time_s"] * _US, np.hypot(curve["x"], curve["y"]), **_style(pulse, spread))
            axes.set(xlabel="time from 2τ (µs)")
    highest = np.hypot(table["x"], table["y"]).max()
    whole.set(xlim=(-8, 14), ylabel="echo field |X + iY|")
    top.set(xlim=(-0.5, 2.5), ylim=(0.75 * highest, 1.02 * highest), title="the peaks, enlarged")
    _legend_with_spread(whole)


def _fewest_spins(figure: Figure, table: Columns) -> None:
    spins, snr = _panels(figure, 1, 2, (11, 5))
    for (pulse, spread), curve in _curves(table, "pulse", "coupling_spread"):
        spins.plot(curve["duration_s"] * _US, curve["min_spins"], **_style(pulse, spread))
        snr.plot(curve["duration_s"] * _US, curve["snr"], **_style(pulse, spread))
    for pulse, printed in PRINTED_MIN_SPINS.items():
        spins.plot(*printed, "o", color=_COLOURS[pulse], label=f"{pulse}, in the paper's text")
    for axes, label in ((spins, "excited spins for an SNR of 1"), (snr, "SNR")):
        axes.set(xlabel="duration of each pulse (µs)", ylabel=label, ylim=(0, None))
    _legend_with_spread(spins)


def _strong_coupling(figure: Figure, table: Columns) -> None:
    panels = _panels(figure, 3, 2, (12, 9), sharex=True, sharey="row")
    for (drive, field, spin), ((pulse,), curve) in zip(panels.T, _curves(table, "pulse"), strict=True):
        time = curve["time_s"] * _US
        drive.set_yscale("symlog", linthresh=1e6)
        drive.plot(time, curve["drive_x_per_s"], color=_X, linewidth=1, label="x")
        drive.plot(time, curve["drive_y_per_s"], color=_Y, linewidth=1, label="y")
        drive.set(
            title=pulse, ylabel="drive ω (1/s), linear within ±10⁶", yticks=[-1e10, -1e8, -1e6, 0, 1e6, 1e8, 1e10]
        )
        field.semilogy(time, np.hypot(curve["x"], curve["y"]), color="black", linewidth=1)
        field.set(ylabel="field |X + iY|", ylim=(1e-2, 1e4))
        spin.plot(time, curve["spin_transverse"], color=_X, label="transverse")
        spin.plot(time, curve["spin_z"], color=_Y, label="z")
        spin.set(xlabel="time (µs)", ylabel="total spin / its initial size")
        for axes in (drive, field, spin):
            axes.label_outer()
    panels[0, 1].legend()
    panels[2, 1].legend()


def _trains(figure: Figure, table: Columns) -> None:
    panels = _panels(figure, 2, 2, (12, 8), sharex=True, sharey="row")
    for (each, total), ((spread,), half) in zip(panels.T, _curves(table, "coupling_spread"), strict=True):
        for (pulse, duration), curve in _curves(half, "pulse", "duration_s"):
            style = {"color": _COLOURS[pulse], "linestyle": ":" if duration > SHORT_S else "-"}
            label = f"{pulse}, {duration * _US:g} µs" if duration else pulse
            each.plot(curve["time_s"] * 1e3, curve["snr"], label=label, **style)
            total.plot(curve["time_s"] * 1e3, curve["snr_so_far"], **style)
        each.set(title=f"g ± {spread:.0%}" if spread else "one coupling", ylabel="SNR of each echo")
        total.set(xlabel="time (ms)", ylabel="SNR of the echoes so far")
        for axes in (each, total):
            axes.label_outer()
    panels[0, 0].legend()


_PLOTS: dict[str, Callable[[Figure, Columns], None]] = {
    "figure-2": _bumps,
    "figure-3": _robust_pulses,
    "figure-4": _maps,
    "figure-5": _echoes,
    "figure-6": _fewest_spins,
    "figure-7": _strong_coupling,
    "table-1": _trains,
}
