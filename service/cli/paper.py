"""Recompute the paper's figures and its CPMG table into a folder, and print its numbers beside ours."""

import csv
import io
from collections.abc import Callable, Iterable
from dataclasses import astuple, fields
from pathlib import Path

from pulses.studies import PARTS, Quantity
from service.cli.paper_folder import OutputFolder

_COMPARISON, _WARNINGS = "comparison.csv", "warnings.csv"


def run_paper(folder: Path, say: Callable[[str], None]) -> None:
    """Write every figure and table into the folder, and pass each line of the comparison to `say`.

    Raises:
        InputError: The folder holds a file that would be replaced and is not this command's own. Nothing has been
            computed then.
    """
    from service.cli.paper_plots import png  # matplotlib is slow to load, and nothing else needs it

    names = [f"{name}.{kind}" for name in PARTS for kind in ("png", "csv")]
    output = OutputFolder(folder, [*names, _COMPARISON, _WARNINGS])
    say("This takes about a minute, most of it for the table. The first run also compiles the solver.")
    compared: list[tuple[object, ...]] = []
    warnings: list[tuple[str, str]] = []
    for name, (title, compute) in PARTS.items():
        say("\n" + _line(title, "paper", "ours", "g +/- 30 %"))
        result = compute()
        for row in result.comparisons:
            say(_line(f"  {row.quantity}", *map(_number, (row.paper, row.ours, row.ours_with_spread))))
        rows = zip(*(column.tolist() for column in result.columns.values()), strict=True)
        output.write(f"{name}.csv", _csv(result.columns, rows))
        output.write(f"{name}.png", png(name, title, result.columns))
        compared += [(name, *astuple(row)) for row in result.comparisons]
        warnings += [(name, warning) for warning in result.warnings]
    output.write(_COMPARISON, _csv(["part", *(field.name for field in fields(Quantity))], compared))
    output.write(_WARNINGS, _csv(["part", "warning"], warnings))
    say(f"\nThe plots and their data are in {folder}, with the predictions' {len(warnings)} warnings in {_WARNINGS}.")
    say("Nothing is tuned to match. docs/explanation/paper.md gives the assumptions and explains the differences.")


def _line(label: str, paper: str, ours: str, spread: str) -> str:
    return f"{label:60}{paper:>9}{ours:>9}{spread:>12}".rstrip()


def _number(value: float | None) -> str:
    return "" if value is None else f"{value:.5g}"


def _csv(header: Iterable[str], rows: Iterable[Iterable[object]]) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(header)
    writer.writerows([f"{cell:.10g}" if isinstance(cell, float) else cell for cell in row] for row in rows)
    return text.getvalue().encode()
