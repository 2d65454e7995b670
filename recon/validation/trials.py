"""A study's plan, and one simulated scan taken through the whole pipeline."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np

import recon
from recon.errors import InputError
from recon.settings import Settings
from recon.simulation import Protocol, Score, score, simulate
from recon.simulation.scoring import SCORED

_BOOTSTRAP = 20


class Trial(NamedTuple):
    """One run. Trials with the same `repeat` have the same noise draw."""

    snr: float
    method: str
    repeat: int


@dataclass(frozen=True)
class Study:
    """One phantom and protocol, at several SNR levels and with several methods, the first of which is `none`."""

    protocol: Protocol
    levels: tuple[float, ...]
    methods: tuple[str, ...]
    repeats: int
    settings: dict[str, Any]

    def trials(self) -> list[Trial]:
        """All runs."""
        return [Trial(*values) for values in product(self.levels, self.methods, range(self.repeats))]


@dataclass(frozen=True)
class Outcome:
    """What one run found. Maps are (n_scored, n_voxels) over the true mask, in mM, and zero where it gave none."""

    maps: np.ndarray
    sds: np.ndarray | None  # from the bootstrap
    score: Score
    mask_found: float  # share of the true mask's voxels
    warnings: tuple[str, ...]


def plan(
    protocol: Protocol, levels: Sequence[float], methods: Sequence[str], repeats: int, settings: Mapping[str, Any]
) -> Study:
    """A study whose levels and settings are checked before any of it runs."""
    for level in levels:
        if not math.isfinite(replace(protocol, snr=level).snr):
            raise InputError("A Monte Carlo study needs noise. Give a finite SNR.")
    shared = {"bootstrap": _BOOTSTRAP} | {name: value for name, value in settings.items() if name != "method"}
    checked = [Settings(**shared, method=method).method for method in methods or [settings.get("method", "auto")]]
    names = dict.fromkeys(["none", *("lrtgv" if method == "auto" else method for method in checked)])
    shared = {name: value.absolute() if isinstance(value, Path) else value for name, value in shared.items()}
    return Study(protocol, tuple(sorted(set(levels))), tuple(names), repeats, shared)


def run_trial(study: Study, trial: Trial) -> Outcome:
    """Simulate a raw scan, and reconstruct and fit it as `run` would, knowing nothing of the truth."""
    protocol = replace(study.protocol, snr=trial.snr, seed=study.protocol.seed + trial.repeat)
    with TemporaryDirectory(prefix="mrsi-recon-") as folder:
        truth = simulate(protocol, Path(folder, "scan.h5"))
        scan = recon.load(Path(folder, "scan.h5"))
        result = recon.reconstruct(scan, Settings(**study.settings, method=trial.method))
    if missing := [name for name in SCORED if name not in result.maps]:
        raise InputError(f"The run gave no map of {', '.join(missing)}. Use settings that fit these metabolites.")

    def maps(suffix: str) -> np.ndarray:
        values = np.array([result.maps[name + suffix][truth.mask] for name in SCORED])
        return np.nan_to_num(values) / truth.shading[truth.mask]

    return Outcome(
        maps=maps(""),
        sds=maps("_sd") if all(f"{name}_sd" in result.maps for name in SCORED) else None,
        score=score(result.spectra, truth),
        mask_found=float(result.mask[truth.mask].mean()),
        warnings=tuple(result.diagnostics["warnings"]),
    )
