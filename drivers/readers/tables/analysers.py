"""What network analysers say about their traces in a text export."""

import dataclasses
import re

from drivers.readers.errors import UnreadableFile, listed
from drivers.readers.options import ReadOptions
from drivers.readers.signals import Series, parameters_in
from drivers.readers.tables import cells as cell
from drivers.readers.tables.grid import LOOKED_AT, Grid
from drivers.readers.units import unit_named

_BEGIN = re.compile(r"(?im)^\"?BEGIN\b.*\n\s*(.*)")


def chosen_block(name: str, text: str, parameter: str | None) -> tuple[str, list[str]]:
    """The part of a PNA's file that holds the parameter, and a warning if there are other parts.

    A PNA writes one block for each channel. Blank lines replace the earlier blocks, so line numbers stay true.
    """
    begins = list(_BEGIN.finditer(text))
    held = [parameters_in(begin[1]) for begin in begins]
    if len(begins) < 2 or not any(held):
        return text, []
    places = [place for place, names in enumerate(held) if (parameter or "").upper() in names]
    if len(places) > 1:
        raise UnreadableFile(f"{name} holds {parameter} in {len(places)} blocks; save each as a file of its own")
    if not places:
        names = listed(sorted({one for names in held for one in names}))
        raise UnreadableFile(f"{name} holds {names}; choose one with the option parameter", "parameter")
    start, end = [*(begin.start() for begin in begins), len(text)][places[0] : places[0] + 2]
    return "\n" * text.count("\n", 0, start) + text[start:end], [f"Only block {places[0] + 1} of {len(held)} is read."]


def described(series: list[Series], grid: Grid) -> list[Series]:
    """The columns, with the names and units that an analyser's comments give them."""
    head, delimiter = "\n".join(grid.head[:LOOKED_AT]), grid.layout.delimiter

    def comment(key: str) -> list[str]:
        found = re.search(rf"(?im)^[ \"]*! ?{key}(.*)", head)
        return [text.strip('"') for text in cell.split(found[1], delimiter) if text.strip('"')] if found else []

    names, across, up = comment("DATA (?!UNIT)"), comment("FREQ UNIT "), comment("DATA UNIT ")
    if across and len(names) > 1:  # Keysight FieldFox
        units = [across[0], *(up if len(up) == len(names) - 1 else (up[:1] or [""]) * (len(names) - 1))]
        stated = {n: Series(label, label, unit_named(units[n - 1]), n) for n, label in enumerate(names, 1)}
        return [stated.get(one.number, one) for one in series]
    traces = dict(enumerate(comment("PARAMETER:"), 1))  # Anritsu: LOGMAG2 belongs to the second of these

    def with_trace(one: Series) -> Series:
        place = re.fullmatch(r"[A-Za-z]+([0-9]{1,2})", one.name)
        if not place or int(place[1]) not in traces:
            return one
        if one.is_axis:  # under one name, the traces' frequencies are checked against each other
            return dataclasses.replace(one, name="frequency")
        return dataclasses.replace(one, label=f"{one.label} {traces[int(place[1])]}")

    return [with_trace(one) for one in series]


def is_padding(one: Series, place: int, grid: Grid, options: ReadOptions) -> bool:
    """Whether the column holds the zeros that an ENA writes beside a real trace."""
    scalar = options.columns in ("db", "real") and not options.signal
    return scalar and place == 2 and one.label.lower() == "formatted data" and not grid.numbers[:, place].any()
