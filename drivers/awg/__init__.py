"""AWG drivers. Start with ``safe_order.py``; ``scpi_awg.py`` puts its steps into SCPI, and each model has a file."""

from drivers.awg.keysight_m8190a import KeysightM8190a as KeysightM8190a
from drivers.awg.scpi_awg import ScpiAwg as ScpiAwg
from drivers.awg.tek_awg5014 import TekAwg5014 as TekAwg5014
from drivers.awg.tek_awg5200 import TekAwg5200 as TekAwg5200
from drivers.awg.tek_awg70000 import TekAwg70000 as TekAwg70000
