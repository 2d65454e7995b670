"""How near a reconstruction comes to the truth."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from recon.errors import InputError
from recon.simulation.truth import Truth, with_totals

SCORED = ("tNAA", "tCr", "tCho", "Glu", "Gln", "Ins", "Tau", "GABA", "Lac")
LESION_MARKERS = ("tNAA", "tCho", "Lac")


@dataclass(frozen=True)
class Score:
    """Measures over the true mask. Errors and biases are shares of the true mean."""

    error: float  # the mean of `errors`
    errors: dict[str, float]  # concentration RMSE of each scored metabolite
    bias: dict[str, float]
    kept: float | None  # share of the lesion's contrast, the mean over tNAA, tCho and Lac; None without a lesion
    spectral_error: float  # norm of the difference over the truth's, in the metabolite band


def score(spectra: np.ndarray, truth: Truth, *, complex_amplitudes: bool = False) -> Score:
    """Score FIDs (x, y, z, time) in the in-memory sign, such as `Result.spectra`. Scale, phase and shift all count."""
    maps = fit_maps(spectra, truth, complex_amplitudes=complex_amplitudes)
    errors, bias = {}, {}
    for name in SCORED:
        true = truth.concentrations[name][truth.mask]
        difference = (maps[name][truth.mask] - true) / true.mean()
        errors[name], bias[name] = float(np.sqrt(np.mean(difference**2))), float(difference.mean())
    found, wanted = _in_band(_unshaded(spectra, truth), truth), _in_band(truth.fids, truth)
    kept = [lesion_kept(maps, truth, name) for name in LESION_MARKERS if truth.lesion.any()]
    return Score(
        error=float(np.mean(list(errors.values()))),
        errors=errors,
        bias=bias,
        kept=float(np.mean(kept)) if kept else None,
        spectral_error=float(np.linalg.norm(found - wanted) / np.linalg.norm(wanted)),
    )


def fit_maps(spectra: np.ndarray, truth: Truth, *, complex_amplitudes: bool = False) -> dict[str, np.ndarray]:
    """Concentrations, (x, y, z) each, by least squares with the true line shapes in the metabolite band.

    With `complex_amplitudes` each metabolite has its own phase, and the real part counts. That is a fifth noisier.
    """
    data = _in_band(_unshaded(spectra, truth), truth)
    widths = truth.linewidth[truth.mask]
    amounts = np.empty((len(data), len(truth.names)))
    for width in np.unique(widths):
        shapes = truth.shapes * truth.decay(width)
        model = _in_band(np.concatenate([shapes, 1j * shapes]) if complex_amplitudes else shapes, truth)
        amounts[widths == width] = data[widths == width] @ np.linalg.pinv(model)[:, : len(shapes)]
    maps = np.zeros((len(truth.names), *truth.mask.shape))
    maps[:, truth.mask] = amounts.T
    return with_totals(dict(zip(truth.names, maps, strict=True)))


def lesion_kept(maps: dict[str, np.ndarray], truth: Truth, name: str) -> float:
    """One metabolite's contrast between the lesion and the two voxels round it, over the true contrast."""
    around = ndimage.binary_dilation(truth.lesion, np.ones((5, 5, 5), bool)) & truth.mask & ~truth.lesion
    found, true = (
        image[truth.lesion].mean() - image[around].mean() for image in (maps[name], truth.concentrations[name])
    )
    return float(found / true)


def _unshaded(spectra: np.ndarray, truth: Truth) -> np.ndarray:
    expected = (*truth.mask.shape, truth.axis.n_points)
    if spectra.shape != expected:
        raise InputError(f"The spectra have shape {spectra.shape}, but the truth has {expected}. Use the scan's own.")
    return spectra[truth.mask] / truth.shading[truth.mask][:, None]


def _in_band(fids: np.ndarray, truth: Truth) -> np.ndarray:
    """Real and imaginary parts of the spectra in the metabolite band, (n, 2 · n_bins)."""
    spectra = np.fft.fft(fids)[:, truth.axis.band()]
    return np.concatenate([spectra.real, spectra.imag], axis=1)
