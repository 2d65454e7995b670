"""The low-rank TGV solver."""

from recon.solver.lrtgv import solve
from recon.solver.problem import Problem

__all__ = ["Problem", "solve"]
