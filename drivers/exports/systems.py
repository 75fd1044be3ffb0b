"""The table of the systems for export, by model name."""

from collections.abc import Mapping

from drivers.contract import overridden
from drivers.exports.exporter import Exporter
from drivers.exports.hdawg import Hdawg
from drivers.exports.opx import Opx
from drivers.exports.spinjet import SpinJet

_SYSTEMS: dict[str, Exporter] = {system.model: system for system in (SpinJet(), Hdawg(), Opx())}

EXPORT_MODELS: tuple[str, ...] = tuple(_SYSTEMS)
"""The models for which echodrive writes files, and has no driver."""


def exporter_of(model: str, overrides: Mapping[str, object] | None = None) -> Exporter:
    """The facts of a system and the writer of its files.

    Args:
        model: One of ``EXPORT_MODELS``.
        overrides: Values that replace the defaults, by the name of a fact.

    Raises:
        ValueError: The model is unknown, or a fact is unknown or impossible.
    """
    if model not in _SYSTEMS:
        raise ValueError(f"unknown model for export {model!r}. Known models: {', '.join(EXPORT_MODELS)}")
    return overridden(_SYSTEMS[model], overrides, model)
