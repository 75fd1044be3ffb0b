"""Large measurements for the benchmarks, which are written and sent a piece at a time."""

import numpy as np

_ROWS = 20_000
_NOISE = [b"%.15f" % value for value in np.random.default_rng(0).uniform(size=_ROWS)]


def write_csv(path, size_bytes):
    """A record of time, I and Q that is just under this size."""
    with path.open("wb") as file:
        file.write(b"time (ns),I (V),Q (V)\n")
        for first in range(0, size_bytes, _ROWS):
            block = b"".join(b"%d,%b,%b\n" % (first + k, _NOISE[k], _NOISE[-k]) for k in range(_ROWS))
            if file.tell() + len(block) > size_bytes:
                return path
            file.write(block)


def write_json(path, size_bytes):
    """The same as a JSON body, of about this size."""
    noise = b",".join(_NOISE)
    blocks = size_bytes // (2 * len(noise) + len(b"1234567e-9,") * _ROWS)
    with path.open("wb") as file:
        for k in range(blocks):
            file.write(b"," if k else b'{"time_s":[')
            file.write(b",".join(b"%de-9" % time for time in range(k * _ROWS, (k + 1) * _ROWS)))
        for opening in (b'],"i":[', b'],"q":['):
            file.writelines((b"," if k else opening) + noise for k in range(blocks))
        file.write(b"]}")
    return path


def send(request, path):
    """Post one of these files as a dataset with `request`, which is like that of an httpx client."""
    with path.open("rb") as file:
        if path.suffix == ".json":
            return request("POST", "/v1/datasets", content=file, headers={"Content-Type": "application/json"})
        return request("POST", "/v1/datasets", files={"files": file})
