"""Files for systems that echodrive does not drive: the Bruker SpinJet, the Zurich HDAWG and the Quantum Machines OPX.

Nothing here opens a connection, and none of the files has been loaded on an instrument.
"""

from drivers.exports.exporter import Export, Exporter, Grid
from drivers.exports.systems import EXPORT_MODELS, exporter_of

__all__ = ["EXPORT_MODELS", "Export", "Exporter", "Grid", "exporter_of"]
