"""The echodrive service, which joins `pulses` and `drivers`.

The names here are the public interface. The modules below are not, and may change.
"""

from service.app import create_app
from service.rig.awg import awg_grid
from service.rig.sources import load_rig

__all__ = ["awg_grid", "create_app", "load_rig"]
