"""A result's figures and warnings, as text for the scanner's log and as attributes of its images."""

from typing import Any

_ATTRIBUTES = {
    "method": "Method", "rank": "Rank", "mp_rank": "MPRank", "noise_sd": "NoiseSD", "mp_edge": "MPEdge",
    "water_reference": "WaterReference",
}  # fmt: skip
_WORDS = {"method": "method", "rank": "rank", "mp_rank": "MP rank", "noise_sd": "noise SD", "mp_edge": "MP edge"}


def figures(diagnostics: dict[str, Any]) -> str:
    """Method, rank and noise in one line."""
    known = {word: diagnostics[key] for key, word in _WORDS.items() if diagnostics.get(key) is not None}
    return ", ".join(f"{word} {value:{'.4g' if isinstance(value, float) else ''}}" for word, value in known.items())


def reply_lines(diagnostics: dict[str, Any]) -> list[tuple[str, str]]:
    """Severity and text of each line."""
    return [
        ("INFO", f"Reconstructed with {figures(diagnostics)}. Research software, not a medical device."),
        ("INFO", f"Water reference: {diagnostics['water_reference']}."),
        *(("WARNING", warning) for warning in diagnostics["warnings"]),
    ]


def attributes(diagnostics: dict[str, Any]) -> dict[str, Any]:
    """What every image carries. Behind Gadgetron, which takes no text, these are all that the operator gets."""
    found = {name: diagnostics[key] for key, name in _ATTRIBUTES.items() if diagnostics.get(key) is not None}
    warnings = diagnostics["warnings"]
    comments = " ".join([f"Research only. {figures(diagnostics)}.", *(f"Warning: {warning}" for warning in warnings)])
    return found | {"ImageComments": comments} | ({"Warnings": list(warnings)} if warnings else {})
