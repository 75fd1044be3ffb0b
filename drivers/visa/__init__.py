"""The connection to an instrument: VISA, time limits, interruption and SCPI messages."""

from drivers.visa.scpi import Order as Order, Scpi as Scpi, Setting as Setting, settings_in as settings_in
from drivers.visa.session import PROMPT_S as PROMPT_S, Session as Session
