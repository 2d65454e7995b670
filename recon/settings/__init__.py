"""The one settings model, and the sources that fill it."""

from recon.settings.model import Settings
from recon.settings.sources import combine, from_assignments, from_file, from_wire

__all__ = ["Settings", "combine", "from_assignments", "from_file", "from_wire"]
