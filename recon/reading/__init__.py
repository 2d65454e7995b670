"""From MRD or NIfTI-MRS files to a `Measurement`; docs/input.md describes the layouts."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from recon.reading.lines import NoiseOnly, WaterOnly
    from recon.reading.masks import read_mask
    from recon.reading.scan import Scan, load, read, sources_of

__all__ = ["NoiseOnly", "Scan", "WaterOnly", "load", "read", "read_mask", "sources_of"]

_HOMES = dict.fromkeys(__all__, "scan") | {"NoiseOnly": "lines", "WaterOnly": "lines", "read_mask": "masks"}


def __getattr__(name: str) -> Any:
    # The server frames messages with `protocol`, and must listen before NumPy is in.
    if name not in _HOMES:
        raise AttributeError(f"module 'recon.reading' has no attribute {name!r}")
    return getattr(import_module(f"recon.reading.{_HOMES[name]}"), name)
