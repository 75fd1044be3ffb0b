"""Readers of measured data: bytes in, arrays with axes out."""

from drivers.readers.errors import MAX_VALUES as MAX_VALUES
from drivers.readers.options import Unit as Unit
from drivers.readers.read import checked as checked, partner_suffixes as partner_suffixes
from drivers.text import decode_text as decode_text
