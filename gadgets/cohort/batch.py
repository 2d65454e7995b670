"""Reconstructing many scans, and picking up where an earlier batch stopped.

Each result says in its own diagnostics what it was made from, so no separate record can fall out of step.
"""

import hashlib
import itertools
import json
import os
import re
from collections import Counter, defaultdict
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import recon
from gadgets.cohort.inputs import SUFFIXES, Entry
from gadgets.cohort.jobs import Failure, say
from gadgets.cohort.runner import running

SUMMARY = "summary.csv"
_MEDIANS = ("snr", "linewidth", "tNAA", "tCr", "tCho", "Glu", "Gln", "Ins", "Tau", "GABA", "Lac")

Row = dict[str, Any]


def run_batch(
    entries: list[Entry], output: Path, defaults: Row, chosen: Row, workers: int | None, scheduler: str | None
) -> list[Row]:
    """Reconstruct each entry into a folder of its own. The summary is written, even after Ctrl-C, and returned."""
    from recon.writing import check_destination, write_table

    check_destination(output)
    output = output.resolve()
    names = folder_names(entries, output)
    defaults, chosen = (
        {name: value.absolute() if isinstance(value, Path) else value for name, value in values.items()}
        for values in (defaults, chosen)
    )
    pairs = list(zip(entries, names, strict=True))
    jobs = [partial(process, entry, output / name, defaults, chosen) for entry, name in pairs]
    rows = [{"scan": str(entry.scan), "folder": name, "status": "not run", "error": ""} for entry, name in pairs]
    count = 0
    try:
        with running(jobs, "scan", workers, scheduler) as outcomes:
            for count, (index, outcome) in enumerate(outcomes, 1):
                row = rows[index]
                row |= {"status": "failed", "error": outcome.message} if isinstance(outcome, Failure) else outcome
                say(f"[{count}/{len(rows)}] {row['folder']}: {row['status']}. {row['error']}".rstrip())
    finally:
        if count:
            output.mkdir(parents=True, exist_ok=True)
            write_table(output / SUMMARY, rows)
    return rows


def folder_names(entries: list[Entry], output: Path) -> list[str]:
    """Each entry's folder: the one it had in an earlier batch, or else a name that nothing in `output` has."""
    present = sorted(output.iterdir()) if output.is_dir() else []
    earlier = defaultdict(list)  # a scan may be listed twice, with different masks
    for path in present:
        earlier[_diagnostics(path).get("batch", {}).get("source")].append(path.name)
    taken = {SUMMARY, *(path.name.casefold() for path in present)}
    stems = [_stem(entry.scan.name) for entry in entries]
    counts = Counter(stem.casefold() for stem in stems)
    names = []
    for entry, stem in zip(entries, stems, strict=True):
        wanted = f"{_stem(entry.scan.parent.name)}-{stem}" if counts[stem.casefold()] > 1 else stem
        numbered = (wanted if number == 1 else f"{wanted}-{number}" for number in itertools.count(1))
        own = earlier[_source(entry)]
        name = own.pop(0) if own else next(name for name in numbered if name.casefold() not in taken)
        taken.add(name.casefold())
        names.append(name)
    return names


def _stem(name: str) -> str:
    suffix = next((suffix for suffix in SUFFIXES if name.lower().endswith(suffix)), "")
    stem = re.sub(r"[\x00-\x1f\\]", "_", name[: len(name) - len(suffix)]).lstrip(".")
    return os.fsencode(stem)[:100].decode(errors="ignore") or "scan"


def _source(entry: Entry) -> str:
    # A digest, because a path may name the patient.
    return hashlib.sha256(os.fsencode(entry.scan)).hexdigest()


def _diagnostics(folder: Path) -> Row:
    """Those of the result in a folder, or nothing if there is none."""
    try:
        diagnostics = json.loads((folder / "diagnostics.json").read_bytes())
    except (OSError, ValueError):
        return {}
    return diagnostics if isinstance(diagnostics, dict) else {}


def _fingerprint(entry: Entry, defaults: Row, chosen: Row) -> str:
    """A digest of all that decides a result: the files' contents, the settings and our version."""

    def digest(path: Path) -> str | None:
        if not path.is_file():
            return None  # loading says what is wrong
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()

    decisive = [recon.__version__, vars(entry), defaults, chosen]
    return hashlib.sha256(json.dumps(decisive, sort_keys=True, default=digest).encode()).hexdigest()


def process(entry: Entry, folder: Path, defaults: Row, chosen: Row) -> Row:
    """Reconstruct one scan, unless its folder holds that very result, and return its cells of the summary."""
    import numpy as np

    from recon.writing import check_destination

    fingerprint, earlier = _fingerprint(entry, defaults, chosen), _diagnostics(folder)
    whole = all((folder / name).is_file() for name in earlier.get("files", ()))
    if whole and earlier.get("batch", {}).get("fingerprint") == fingerprint:
        return {"status": "up to date"} | _cells(earlier)

    check_destination(folder, vars(entry).values())
    scan = recon.load(entry.scan, water=entry.water, mask=entry.mask)
    result = recon.reconstruct(scan, recon.Settings(**chosen), defaults=recon.Settings(**defaults))
    inside = {name: result.maps[name][result.mask] for name in _MEDIANS if name in result.maps}
    medians = {
        name: np.median(values[finite]) for name, values in inside.items() if (finite := np.isfinite(values)).any()
    }
    stamp = {"source": _source(entry), "fingerprint": fingerprint, "voxels": result.mask.sum(), "medians": medians}
    replace(result, diagnostics=result.diagnostics | {"batch": stamp}).save(folder)
    return {"status": "done"} | _cells(_diagnostics(folder))


def _cells(diagnostics: Row) -> Row:
    return {
        **{name: diagnostics[name] for name in ("method", "rank", "converged", "noise_sd")},
        "voxels": diagnostics["batch"]["voxels"],
        **{f"median_{name}": value for name, value in diagnostics["batch"]["medians"].items()},
        "seconds": round(diagnostics["timings"]["total"], 2),
        "warnings": " | ".join(diagnostics["warnings"]),
    }
