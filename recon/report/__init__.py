"""The report: one self-contained page."""

from recon.report.page import render_report

__all__ = ["render_report"]
