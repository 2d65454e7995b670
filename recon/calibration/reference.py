"""The ppm axis and the phase of a scan without a water reference, from the brain's three singlets."""

from dataclasses import dataclass

import numpy as np

from operators.temporal import rotation
from recon.containers import SpectralAxis

_SINGLETS_PPM = np.array([2.008, 3.028, 3.210])  # NAA, creatine, choline
_REACH_PPM = 0.45
_STEP_PPM = 0.002


@dataclass(frozen=True)
class Singlets:
    """Where the three singlets were found."""

    shift_ppm: float  # found minus true
    phase: float  # radians at the first point, once the acquisition delay is allowed for
    strength: float  # the smallest height among NAA and creatine, in noise SDs


def find_singlets(fid: np.ndarray, axis: SpectralAxis, linewidth: float) -> Singlets | None:
    """Look for NAA, creatine and choline in one FID at unit noise; None unless all three clearly stand in place."""
    ppm = np.arange(1.2, 4.0, _STEP_PPM)
    # Leaving out the first few milliseconds removes the baseline.
    times = axis.times + axis.acquisition_delay
    taper = np.exp(-np.pi * linewidth * 0.5 * times) * -np.expm1(-np.pi * 0.25 * axis.frequency * times)
    kept = taper > 0.02 * taper.max()
    spectrum = rotation(-axis.hertz(ppm), times[kept]) @ (fid * taper)[kept] / np.linalg.norm(taper[kept])
    height = np.abs(spectrum)

    shifts = np.arange(-_REACH_PPM, _REACH_PPM, _STEP_PPM)
    places = np.rint((_SINGLETS_PPM + shifts[:, None] - ppm[0]) / _STEP_PPM).astype(int)
    best = places[np.prod(height[places] ** [1, 1, 0.5], axis=1).argmax()]
    reach = int(0.06 / _STEP_PPM)
    peaks = np.array([place - reach + height[place - reach : place + reach + 1].argmax() for place in best])
    standing = (np.abs(peaks - best) * _STEP_PPM < 0.03) & (height[peaks] > 5)
    if not standing.all() or height[peaks[:2]].min() < max(0.2 * height[ppm > 1.7].max(), 2 * np.median(height)):
        return None
    shift = float(np.average((ppm[peaks] - _SINGLETS_PPM)[:2], weights=height[peaks[:2]] ** 2))
    at_peaks = spectrum[np.rint((_SINGLETS_PPM[:2] + shift - ppm[0]) / _STEP_PPM).astype(int)]
    phase = np.angle(np.sum(at_peaks * np.abs(at_peaks))) + 2 * np.pi * shift * axis.frequency * axis.acquisition_delay
    return Singlets(shift, float(phase), float(height[peaks[:2]].min()))
