"""Short ways to read a file that a test wrote."""

import pytest

from drivers import ReadOptions, UnreadableFile, read_dataset


def read(content, name="data.csv", **options):
    """`content` is text, bytes, or several files by name."""
    files = content if isinstance(content, dict) else {name: content}
    encoded = {key: data.encode() if isinstance(data, str) else data for key, data in files.items()}
    return read_dataset(encoded, ReadOptions(**options))


def refused(content, match, name="data.csv", **options):
    """The option that the refusal names."""
    with pytest.raises(UnreadableFile, match=match) as refusal:
        read(content, name, **options)
    return refusal.value.option


def warned(dataset, words):
    return any(words in warning for warning in dataset.warnings)


def axes_of(dataset):
    return [(axis.name, axis.unit, axis.values.tolist()) for axis in dataset.axes]
