"""A phantom with a known truth, written as raw MRD, and the measures that score a reconstruction against it.

Nothing here uses `operators` or `recon.reading`, so that a mistake in them cannot cancel out.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from recon.simulation.protocol import Protocol

if TYPE_CHECKING:
    from recon.simulation.scanner import simulate
    from recon.simulation.scoring import Score, fit_maps, score
    from recon.simulation.truth import Truth

__all__ = ["Protocol", "Score", "Truth", "fit_maps", "score", "simulate"]

_HOMES = {"Score": "scoring", "Truth": "truth", "fit_maps": "scoring", "score": "scoring", "simulate": "scanner"}


def __getattr__(name: str) -> Any:
    # The command line builds its options from `Protocol`, and must not wait for NumPy.
    if name not in _HOMES:
        raise AttributeError(f"module 'recon.simulation' has no attribute {name!r}")
    return getattr(import_module(f"recon.simulation.{_HOMES[name]}"), name)
