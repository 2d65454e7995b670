"""The stage that turns a slab's FIDs into maps, tables and a verdict."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from recon.containers import SeriesAxis, SpectralAxis
from recon.estimate import Estimate
from recon.measuring.basis import candidate_bases
from recon.measuring.courses import stick_diffusivity, time_courses
from recon.measuring.error_bars import error_bars
from recon.measuring.fits import Fit, Fitter
from recon.measuring.proton import ProtonFitter, can_fit
from recon.measuring.residual import residual_sample, residual_test
from recon.measuring.singlets import SingletFitter, visible_lines
from recon.progress import track
from recon.settings import Settings
from recon.spins import TOTALS

_PARTS = {part for total, parts in TOTALS.items() if total != "Glx" for part in parts}


@dataclass
class Measures:
    """What was measured. Maps are (n_voxels,), or (n_frames, n_voxels) for a series."""

    maps: dict[str, np.ndarray] = field(default_factory=dict)
    tables: dict[str, list[dict[str, Any]]] = field(default_factory=dict)
    diagnostics: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    fit: np.ndarray | None = None  # the first frame's model, (n_voxels, n_points)
    residual_sample: np.ndarray | None = None


def measure(
    estimates: list[Estimate],
    mask: np.ndarray,
    axis: SpectralAxis,
    settings: Settings,
    *,
    water: tuple[np.ndarray, SpectralAxis] | None,
    echo_time: float | None,
    series: tuple[SeriesAxis, ...],
    b_values: np.ndarray | None,
) -> Measures:
    """Fit each frame's FIDs, which are the mask's voxels, and test what the denoiser removed."""
    measures, linewidth = Measures(), 8 / (axis.n_points * axis.dwell)
    if fitter := _fitter(estimates, axis, settings, echo_time):
        plain = [fitter.fit(each.undenoised, each.noise_sd) for each in track(estimates, "fit")]
        fits = [
            fit if each.fids is each.undenoised else fitter.fit(each.fids, each.noise_sd)
            for each, fit in zip(estimates, plain, strict=True)
        ]
        amplitudes, bounds = np.array([fit.amplitudes for fit in fits]), np.array([fit.bounds for fit in plain])
        sds = error_bars(estimates, fits, fitter, mask, settings.bootstrap) if settings.bootstrap else None
        measures.fit, linewidth = fits[0].fids, float(np.median(plain[0].linewidths))
        measures.diagnostics["fit"], measures.warnings = fitter.diagnostics, list(fitter.warnings)
        _add_quality(measures, estimates, plain, fits, axis)
        _add_mask(measures, fitter.names, amplitudes, bounds if sds is None else sds, settings)
        _add_metabolites(measures, fitter, amplitudes, sds, water)
        if series:
            measures.tables["time_courses"] = time_courses(fitter.names, amplitudes, sds, series, b_values)
    else:
        advice = (
            "Check centre_ppm and the dwell." if axis.nucleus == "1H" else "Set centre_ppm to the receiver's shift."
        )
        measures.warnings.append(
            f"There are no metabolite maps: the spectrum covers too little of their band. {advice}"
        )
    _add_residual(measures, estimates, mask, axis, linewidth)
    if not series:
        measures.maps = {name: values[0] for name, values in measures.maps.items()}
    if fitter and b_values is not None:
        _add_diffusion(measures, fitter.names, amplitudes, bounds, b_values, series)
    return measures


def _fitter(
    estimates: list[Estimate], axis: SpectralAxis, settings: Settings, echo_time: float | None
) -> Fitter | None:
    some = estimates[:: -(-len(estimates) // 64)]
    fids = np.concatenate([each.undenoised[:: -(-len(each.fids) // 4000)] for each in some])
    noise_sd = np.concatenate([each.noise_sd[:: -(-len(each.fids) // 4000)] for each in some])
    # A few bright voxels, as of fat, count no more than the others.
    power = np.sum(np.abs(fids[:, : max(16, axis.n_points // 8)] / noise_sd[:, None]) ** 2, axis=1)
    weights = np.minimum(1, np.median(power) / np.maximum(power, 1e-20))
    mean, level = weights @ fids / weights.sum(), float(np.median(noise_sd))
    n_pooled = max(1, round((level * weights.sum() / np.linalg.norm(weights * noise_sd.astype(float))) ** 2))
    if axis.nucleus != "1H":
        return SingletFitter(axis, mean, level, n_pooled) if visible_lines(axis) and axis.band().any() else None
    if not can_fit(axis):
        return None
    return ProtonFitter(candidate_bases(settings, axis, echo_time), axis, mean, level, n_pooled)


def _add_quality(
    measures: Measures, estimates: list[Estimate], plain: list[Fit], fits: list[Fit], axis: SpectralAxis
) -> None:
    measures.maps["snr"] = np.array([fit.heights / each.noise_sd for each, fit in zip(estimates, plain, strict=True)])
    measures.maps["linewidth"] = np.array([fit.linewidths for fit in plain])
    apparent = []
    for each, fit in zip(estimates, fits, strict=True):
        left = np.sqrt(np.sum(np.abs(each.fids - fit.fids) ** 2, axis=1) / 2)
        left /= np.sqrt(np.count_nonzero(axis.band()) if axis.nucleus == "1H" else axis.n_points)
        apparent.append(_ratio(fit.heights, left))
    measures.maps["apparent_snr"] = np.array(apparent)


def _add_mask(
    measures: Measures, names: tuple[str, ...], amplitudes: np.ndarray, sds: np.ndarray, settings: Settings
) -> None:
    snr, linewidth = measures.maps["snr"], measures.maps["linewidth"]
    certain, name = sds < settings.quality_uncertainty * amplitudes, settings.quality_metabolite
    if name not in names:
        best = "tCr" if "tCr" in names else names[int(np.median(amplitudes / sds, axis=(0, 1)).argmax())]
        if name != "auto":
            measures.warnings.append(f"quality_metabolite is {name!r}, which was not fitted. {best} was used.")
        name = best
    good = certain[..., names.index(name)] & (snr > settings.quality_snr * snr.mean(axis=1, keepdims=True))
    good &= linewidth < settings.quality_linewidth * linewidth.mean(axis=1, keepdims=True)
    measures.maps["quality"] = good
    measures.diagnostics["quality"] = {
        "mean_snr": float(snr.mean()),
        "mean_linewidth_hz": float(linewidth.mean()),
        "share_of_good_voxels": float(good.mean()),
        "metabolite": name,
        "uncertainty_from": "bootstrap" if settings.bootstrap else "Cramér-Rao bound before denoising",
        "share_within_uncertainty": dict(zip(names, certain.mean(axis=(0, 1)).tolist(), strict=True)),
    }


def _add_metabolites(
    measures: Measures,
    fitter: Fitter,
    amplitudes: np.ndarray,
    sds: np.ndarray | None,
    water: tuple[np.ndarray, SpectralAxis] | None,
) -> None:
    values = dict(zip(fitter.names, np.moveaxis(amplitudes, -1, 0), strict=True))
    references = {"tCr": values["tCr"]} if "tCr" in values else {}
    if water and fitter.diagnostics.get("in_protons"):
        references["water"] = _water_amplitude(*water, fitter.diagnostics["acquisition_delay_s"]) / 2  # two protons
    for column, (name, amplitude) in enumerate(values.items()):
        measures.maps[name] = amplitude
        if sds is not None:
            measures.maps[f"{name}_sd"] = sds[..., column]
        for reference, denominator in references.items():
            if name not in (reference, *_PARTS):
                measures.maps[f"{name}_to_{reference}"] = _ratio(amplitude, denominator)


def _ratio(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    return np.divide(numerator, denominator, out=np.zeros(numerator.shape), where=denominator > 0)


def _water_amplitude(fids: np.ndarray, axis: SpectralAxis, delay: float) -> np.ndarray:
    """The magnitude of (n_voxels, n_points) water FIDs, followed back to the excitation `delay` s before them."""
    mean = np.abs(fids).mean(axis=0)
    n_points = int(np.clip(np.argmax(np.append(mean < 0.7 * mean.max(), True)), min(4, axis.n_points), 64))
    times = axis.times[:n_points] + delay
    logarithms = np.log(np.maximum(np.abs(fids[:, :n_points]), 1e-30)).astype(float)
    return np.exp(np.polynomial.polynomial.polyfit(times, logarithms.T, min(1, n_points - 1))[0])


def _add_residual(
    measures: Measures, estimates: list[Estimate], mask: np.ndarray, axis: SpectralAxis, linewidth: float
) -> None:
    measures.maps["residual"] = excess = residual_test(estimates, mask, axis, linewidth)
    measures.residual_sample = residual_sample(estimates[0], axis)
    flagged = np.count_nonzero((excess > 1).any(axis=0))
    measures.diagnostics.setdefault("quality", {})["flagged_voxels"] = int(flagged)
    if flagged:
        worst = tuple(np.argwhere(mask)[excess.max(axis=0).argmax()].tolist())
        measures.warnings.append(
            f"The residual holds more than noise in {flagged} of {excess.shape[1]} voxels, most clearly at {worst}: "
            "the denoiser may have erased a feature. Compare with the undenoised spectra, and try a higher rank."
        )


def _add_diffusion(
    measures: Measures,
    names: tuple[str, ...],
    amplitudes: np.ndarray,
    bounds: np.ndarray,
    b_values: np.ndarray,
    series: tuple[SeriesAxis, ...],
) -> None:
    if len(np.unique(b_values)) < 2 or len(series) > 1:
        measures.warnings.append(
            "There are no diffusivities: they need two b-values or more, and no other series axis."
        )
        return
    for column, name in enumerate(names):
        if name not in _PARTS:
            found = stick_diffusivity(amplitudes[..., column], bounds[..., column], b_values)[0]
            measures.maps[f"{name}_diffusivity"] = found
    diffusivities, starts = stick_diffusivity(amplitudes.mean(axis=1), bounds.mean(axis=1), b_values)
    measures.tables["diffusion"] = [
        {"metabolite": name, "stick_diffusivity_um2_ms": float(diffusivity), "amplitude_at_b0": float(start)}
        for name, diffusivity, start in zip(names, diffusivities, starts, strict=True)
    ]
