"""The page."""

from html import escape

from recon.result import Result


def render_report(result: Result) -> str:
    """The text of report.html."""
    warnings = "".join(f"<li>{escape(text)}</li>" for text in result.diagnostics.get("warnings", []))
    return f'<!doctype html><meta charset="utf-8"><title>mrsi-recon</title><h1>Warnings</h1><ul>{warnings}</ul>'
