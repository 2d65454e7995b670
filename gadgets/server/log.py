"""The log: one line an event, as `time LEVEL event name=value ...`, on standard error."""

import json
import logging
import re
import traceback
from logging import ERROR, INFO, WARNING
from pathlib import Path

__all__ = ["ERROR", "INFO", "WARNING", "event", "log_to_stderr", "whereabouts"]

_logger = logging.getLogger("mrsi-recon")


def log_to_stderr() -> None:
    """Show the events, for a program that has no log of its own."""
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", datefmt="%Y-%m-%dT%H:%M:%S%z")
    _logger.setLevel(INFO)


def event(name: str, level: int = INFO, /, **facts: object) -> None:
    """Log one event. Facts that are None are left out."""
    words = (f"{key}={_word(str(value))}" for key, value in facts.items() if value is not None)
    _logger.log(level, "%s", " ".join([name, *words]))


def whereabouts(error: BaseException) -> str:
    """An unforeseen error's type and last frames. Its text is left out, as that could quote a header."""
    frames = traceback.extract_tb(error.__traceback__)[-6:]
    return f"{type(error).__name__} at " + " > ".join(f"{Path(frame.filename).name}:{frame.lineno}" for frame in frames)


def _word(text: str) -> str:
    # JSON's escapes keep a client's text from starting a line of its own.
    return text if re.fullmatch(r"[\w.:/\[\]-]+", text, re.ASCII) else json.dumps(text[:4000])
