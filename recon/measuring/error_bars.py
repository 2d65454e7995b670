"""Error bars that hold both the noise that a denoiser lets through and the signal that it drops."""

import numpy as np

from recon.estimate import Estimate
from recon.measuring.fits import Fit, Fitter
from recon.progress import track
from recon.spatial import local_mean

_POOL, _REGION = 1.5, 3.0  # voxels: over which the residual is averaged, and over which its square is
_NOISE_DRAWS = 4


def error_bars(estimate: Estimate, fit: Fit, fitter: Fitter, mask: np.ndarray, n_repeats: int, seed: int) -> np.ndarray:
    """The root mean square error of each amplitude, (n_voxels, n_names)."""
    rng = np.random.default_rng([4, seed])
    squares = np.zeros_like(fit.amplitudes)
    for _ in track(range(n_repeats), "bootstrap"):
        fids = estimate.resample(rng) if estimate.resample else estimate.fids + estimate.draw_noise(rng)
        # About the estimate, not the repeats' mean: what the denoiser does to them, it has done to the truth.
        squares += (fitter.fit(fids, estimate.noise_sd, fit.state).amplitudes - fit.amplitudes) ** 2
    variance = squares / n_repeats
    if mask.size > 1:
        variance = _steadied(variance, estimate.noise_sd, mask, n_repeats)
    if estimate.residual.any():
        variance += _dropped(estimate, fit, fitter, mask, rng)
    return np.sqrt(variance)


def _steadied(variance: np.ndarray, noise_sd: np.ndarray, mask: np.ndarray, n_repeats: int) -> np.ndarray:
    """A variance from few repeats is noisy itself, so it leans on the neighbours'."""
    scale = noise_sd[:, None].astype(float) ** 2
    share = n_repeats / (n_repeats + 10)
    return share * variance + (1 - share) * local_mean(variance / scale, mask, 1.0) * scale


def _dropped(estimate: Estimate, fit: Fit, fitter: Fitter, mask: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The square of the signal that is left in the residual, where a bootstrap around the estimate cannot see it."""
    scale = estimate.noise_sd[:, None].astype(float)

    def power(fids: np.ndarray) -> np.ndarray:
        return local_mean(local_mean(fitter.amplitudes(fids, fit.state) / scale, mask, _POOL) ** 2, mask, _REGION)

    noise = np.mean([power(estimate.draw_noise(rng)) for _ in range(_NOISE_DRAWS)], axis=0)
    return np.maximum(power(estimate.residual) - noise, 0) * scale**2
