"""What a command reads from the disk: the files of a measurement, and the store."""

from collections.abc import Sequence
from pathlib import Path

from drivers import Dataset, read_dataset
from drivers.readers import partner_suffixes
from pulses import InputError, Rig
from service.cli.options import with_settings
from service.operations.datasets import MAX_DATASET_BYTES, as_input_error, read_options
from service.operations.designs import Designs
from service.operations.experiments import Experiments
from service.store import Database, default_folder


def experiments_in(data_dir: Path | None, rig: Rig) -> Experiments:
    """The experiments in a data folder, or in the default one. A service may be using it."""
    database = Database(data_dir or default_folder())
    return Experiments(rig, database, Designs(rig, database))


def read_paths(paths: Sequence[Path], options: list[str]) -> Dataset:
    """The measurement in these files and in their partners beside them. `options` are each `name=value`."""
    settled, files = read_options(with_settings({}, options, "--option", "axis_unit=ns")), dict[str, bytes]()
    try:
        for path in {found.resolve(): found for found in _with_partners(paths)}.values():
            if path.name in files:
                raise InputError("files", f"two files are named {path.name}; give one measurement at a time")
            with path.open("rb") as file:
                files[path.name] = file.read(MAX_DATASET_BYTES + 1)
            if len(files[path.name]) > MAX_DATASET_BYTES:
                raise InputError(
                    "files", f"{path} is over {MAX_DATASET_BYTES} bytes; save a part", limit=MAX_DATASET_BYTES
                )
    except OSError as error:
        raise InputError("files", f"cannot read {error.filename} ({error.strerror})") from None
    with as_input_error():
        return read_dataset(files, settled)


def _with_partners(paths: Sequence[Path]) -> list[Path]:
    found = list(paths)
    for path in paths:
        wanted = set(partner_suffixes(path.name)) - {other.suffix.lower() for other in found}
        if wanted and path.is_file():
            beside = [other for other in sorted(path.parent.iterdir()) if other.suffix.lower() in wanted]
            exact = [other for other in beside if other.stem == path.stem]
            found += exact or [other for other in beside if other.stem.lower() == path.stem.lower()]
    return found
