"""Metabolite maps, their error bars, and the checks of quality."""

from recon.measuring.basis import check_basis
from recon.measuring.measures import Measures, measure

__all__ = ["Measures", "check_basis", "measure"]
