"""The paper's spectrometer and five others, with requests that suit them."""

import json
from pathlib import Path

from service import load_rig

FOLDER = Path(__file__).parent / "data/rigs"
RIG_NAMES = ("paper", *sorted(path.stem for path in FOLDER.glob("*.toml")))
REQUESTS = {(row["name"], row["rig"]): row["body"] for row in json.loads((FOLDER / "requests.json").read_text())}
"""Request bodies by their name and their rig's, such as `("hahn", "x-band")`."""
REQUESTS["hahn", "paper"] = {"sequence": {"kind": "hahn", "tau_s": 50e-6}}


def rig_named(name):
    return load_rig(name if name == "paper" else FOLDER / f"{name}.toml")
