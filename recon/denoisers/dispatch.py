"""Which method suits a scan, and how the settings reach it."""

from dataclasses import replace

import numpy as np

from recon.containers import SeriesAxis, SpectralAxis
from recon.denoisers.b_values import find_weighting, is_diffusion
from recon.denoisers.dynamic import MIN_FRAMES
from recon.denoisers.prediction import lora, lp
from recon.denoisers.principal_components import mppca
from recon.denoisers.selection import sspc
from recon.denoisers.series import DenoisedSeries, denoise_series, dynamic_axis
from recon.denoisers.smoothers import FAMILIES
from recon.denoisers.spatiotemporal import st, st_local
from recon.errors import InputError
from recon.estimate import Denoised, Sampler
from recon.nuclei import NUCLEI
from recon.settings.denoising import Denoising

__all__ = ["DenoisedSeries", "acts_on_series", "choose_method", "denoise_grid", "denoise_series"]

_GRID_METHODS = ("lrtgv", "mppca", "st", "st-local", "sspc", "lp", "lora", "lora-local")
_USED_BY = {
    "rank": (*_GRID_METHODS, "hankel"),
    "svd_threshold": ("st", "st-local", "lora", "lora-local"),
    "patch": ("st-local", "lora-local"),
    "patch_stride": ("st-local", "lora-local"),
    "lp_rank": ("lp", "lora", "lora-local"),
    "sspc_p": ("sspc",),
    "smoothing": tuple(FAMILIES),
}


def choose_method(
    settings: Denoising, grid_shape: tuple[int, int, int], series: tuple[SeriesAxis, ...]
) -> tuple[str, list[str]]:
    """The method to run, with `auto` resolved, and warnings. One that does not suit the scan is refused."""
    n_voxels, along, diffusion = int(np.prod(grid_shape)), dynamic_axis(series), is_diffusion(series, settings)
    n_repeats = 1 if along is None else series[along].size
    suitable = list(_GRID_METHODS) if n_voxels > 1 else ["lp"]
    default, scan = "lrtgv", f"a grid of {n_voxels} voxels"
    if n_voxels == 1:
        default, scan = "none", "one voxel"
    if diffusion:
        find_weighting(series, settings)  # refuses bad b-values before any work is done
        suitable, default, scan = [*suitable, "mppca"], "mppca", f"{scan} with a diffusion series"
    elif n_repeats >= MIN_FRAMES:
        suitable, default, scan = [*suitable, "mppca", *FAMILIES], "spline", f"{scan} with {n_repeats} repetitions"
    else:
        scan += f" with {n_repeats} repetitions" if n_repeats > 1 else " without repetitions"
    method = default if settings.method == "auto" else settings.method
    if method not in (*suitable, "none"):
        need = f"a dynamic series of at least {MIN_FRAMES} repetitions" if method in FAMILIES else "a grid of voxels"
        need += f", a diffusion series or {MIN_FRAMES} repetitions" if method == "mppca" else ""
        raise InputError(
            f"The method {method} needs {need}, but this scan is {scan}. "
            f"Choose {', '.join(dict.fromkeys(suitable))} or none."
        )
    warnings = [
        f"The setting {name} has no effect on the method {method}."
        for name, methods in _USED_BY.items()
        if method not in (*methods, "none") and getattr(settings, name) != Denoising.model_fields[name].default
    ]
    if settings.method == "auto" and method == "none":
        warnings.append(f"Nothing was denoised: no method lowers the uncertainty of {scan}.")
    if settings.b_values and not series:
        warnings.append("The setting b_values has no effect: this scan is not a series.")
    if diffusion and method not in ("mppca", "none"):
        warnings.append(f"{method} treats each shot on its own. Choose mppca or none to align and average each shell.")
    return method, warnings


def acts_on_series(
    method: str, settings: Denoising, grid_shape: tuple[int, int, int], series: tuple[SeriesAxis, ...]
) -> bool:
    """Whether a method from `choose_method` goes through `denoise_series`, as opposed to frame by frame."""
    if is_diffusion(series, settings):
        return method in ("mppca", "none")
    return method in FAMILIES or (method == "mppca" and max(grid_shape) == 1)


def denoise_grid(
    method: str,
    fids: np.ndarray,
    mask: np.ndarray,
    axis: SpectralAxis,
    settings: Denoising,
    draw_noise: Sampler | None = None,
) -> Denoised:
    """Run a grid method other than `lrtgv` on the voxels of `mask`, (x, y, z) bool.

    `fids` is (n_voxels, n_points): aligned, phased, free of water, with noise of SD 1 in each part and white in time.
    If that noise is correlated between voxels, `draw_noise(rng)` returns its like.
    """
    rank = None if settings.rank == "auto" else settings.rank
    if method == "lp":
        return lp(fids, rank or settings.lp_rank)
    if method == "mppca":
        denoised = mppca(fids, rank, draw_noise=draw_noise)
    elif method == "sspc":
        p_threshold = None if settings.sspc_p == "auto" else settings.sspc_p
        denoised = sspc(fids, *_sspc_regions(axis, settings), p_threshold, rank, draw_noise=draw_noise)
    elif method.endswith("-local"):
        denoised = st_local(
            fids,
            mask,
            rank or settings.svd_threshold,
            patch=settings.patch,
            stride=None if settings.patch_stride == "auto" else settings.patch_stride,
            noise_sd=1.0,
            draw_noise=draw_noise,
        )
    else:
        denoised = st(fids, rank or settings.svd_threshold, noise_sd=1.0, draw_noise=draw_noise)
    if rank and denoised.rank != rank:
        lowered = f"The rank was lowered from {rank} to {denoised.rank}, which is all that the voxels hold."
        denoised = replace(denoised, warnings=(*denoised.warnings, lowered))
    return lora(denoised, settings.lp_rank) if method.startswith("lora") else denoised


def _sspc_regions(axis: SpectralAxis, settings: Denoising) -> tuple[np.ndarray, np.ndarray]:
    limits = NUCLEI[axis.nucleus].band_ppm if settings.sspc_signal_ppm == "auto" else settings.sspc_signal_ppm
    signal = axis.band((min(limits), max(limits)))
    if settings.sspc_noise_ppm != "auto":
        return signal, axis.band((min(settings.sspc_noise_ppm), max(settings.sspc_noise_ppm)))
    distances = np.abs(axis.ppm - np.mean(limits))
    nearest = np.quantile(distances, 1 - 0.75 * np.mean(~signal))  # water and the wings of lines lie close to the band
    return signal, ~signal & (distances >= nearest)
