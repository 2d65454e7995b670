"""The scalp's signal in k-space, from sources on a finer grid, so that their ringing into the brain is part of it."""

from math import prod

import numpy as np
from scipy import ndimage

from operators import Sense
from recon.encoding import Encoding
from recon.progress import track
from recon.spatial import blur, window

_SMOOTH_WIDTH = 1.4  # voxels
_ROUGH_AT_RIM = 0.3  # of the brain's typical signal
_STRONGEST = 100.0  # noise SDs: a wider prior for the scalp changes little but the number of iterations
_MAX_ITERATIONS = 30
_LARGE_GRID = 2**15  # voxels, beyond which only the plane is refined


def scalp_signal(
    samples: np.ndarray, image: np.ndarray, encoding: Encoding, brain: np.ndarray, scalp: np.ndarray, roughness: float
) -> np.ndarray:
    """The scalp's share of samples (n_encodes, n_coils, n_courses), whose plain image is (x, y, z, n_courses).

    Scalp and brain are fitted together, each with a Gaussian prior. The brain's favours what is smooth, and ringing
    alternates from voxel to voxel, so even the voxels that it falls on tell how much of it there is.
    `roughness` is the share by which the brain's own signal differs between neighbours.
    """
    sampling, shape = encoding.sampling, brain.shape
    factors = tuple(2 if size > 1 and (axis < 2 or brain.size <= _LARGE_GRID) else 1 for axis, size in enumerate(shape))
    centres = tuple(slice(size % factor, None, factor) for size, factor in zip(shape, factors, strict=True))
    coils = _refined(encoding.sensitivities, factors)
    coils /= np.maximum(np.linalg.norm(coils, axis=-1, keepdims=True), 1e-3)
    weights = sampling.tempered_weights / 2  # of a complex sample
    # A filter that has left less noise at the edge of k-space has left less signal there too.
    passed = np.ones(len(weights)) if sampling.excess is None else sampling.excess / np.quantile(sampling.excess, 0.9)
    passed = np.clip(1.3 * passed, 1e-4, 1)
    operator = Sense(sampling.fourier(weights * passed, factors), coils)

    pattern = np.sum(np.abs(image[..., :3]) ** 2, axis=-1) * scalp
    pattern = np.sqrt(_refined(pattern / pattern[scalp].mean(), factors))[..., None]
    in_scalp = np.minimum(np.sqrt(np.mean(np.abs(image[scalp]) ** 2, axis=0)), _STRONGEST)
    inner = ndimage.minimum_filter(brain, window(shape, 3))
    rim, inner = ndimage.maximum_filter(brain, window(shape, 3)) & ~inner, inner if inner.any() else brain
    level = blur(image * inner[..., None], 1.5)[inner] / blur(inner.astype(np.float32), 1.5)[inner, None]
    in_brain = np.median(np.abs(level), axis=0) * np.float32(prod(factors) ** 0.5)
    rough = np.hypot(1.5 * roughness * brain, _ROUGH_AT_RIM * rim).astype(np.float32)[..., None]
    gain = np.linalg.norm(blur(np.pad(np.ones((1, 1, 1)), [(4 * (size > 1),) * 2 for size in shape]), _SMOOTH_WIDTH))
    smooth = (brain / gain).astype(np.float32)[..., None]

    # The unknowns are white under the prior: the scalp's sources, and the brain's smooth and rough parts.
    def spread(unknowns: list[np.ndarray], courses: np.ndarray) -> np.ndarray:
        fine = unknowns[0] * pattern * in_scalp[courses]
        fine[centres] += (smooth * blur(unknowns[1], _SMOOTH_WIDTH) + rough * unknowns[2]) * in_brain[courses]
        return fine

    def gather(fine: np.ndarray, courses: np.ndarray) -> list[np.ndarray]:
        coarse = fine[centres] * in_brain[courses]
        return [fine * pattern * in_scalp[courses], blur(smooth * coarse, _SMOOTH_WIDTH), rough * coarse]

    courses = np.arange(samples.shape[-1])
    residual = gather(operator.adjoint(samples * np.sqrt(weights).astype(np.float32)[:, None, None]), courses)
    direction, power = [part.copy() for part in residual], _dot(residual, residual)
    sources = np.zeros_like(residual[0])
    for _ in track(range(_MAX_ITERATIONS), "fat"):
        mapped = gather(operator.normal(spread(direction, courses)), courses)
        mapped = [part + own for part, own in zip(mapped, direction, strict=True)]
        step = power / np.maximum(_dot(direction, mapped), 1e-20)
        sources[..., courses] += step * direction[0]
        # A course is done when a step explains little beside the noise in the brain.
        going = step * power > 0.01 * np.count_nonzero(brain)
        if not going.any():
            break
        residual = [(part - step * change).compress(going, -1) for part, change in zip(residual, mapped, strict=True)]
        courses, previous, power = courses[going], power[going], _dot(residual, residual)
        direction = [
            part + power / previous * old.compress(going, -1) for part, old in zip(residual, direction, strict=True)
        ]
    return Sense(sampling.fourier(passed, factors), coils).forward(sources * pattern * in_scalp)


def _dot(first: list[np.ndarray], second: list[np.ndarray]) -> np.ndarray:
    """The real inner product for each course, (n_courses,)."""
    pairs = zip(first, second, strict=True)
    total = np.sum(
        [np.einsum("xyzk,xyzk->xk", a.view(np.float32), b.view(np.float32)).sum(axis=0) for a, b in pairs], axis=0
    )
    return total[::2] + total[1::2]


def _refined(values: np.ndarray, factors: tuple[int, ...]) -> np.ndarray:
    """(x, y, z, ...) interpolated linearly to the finer grid, which has the same origin."""
    for axis, factor in enumerate(factors):
        size = values.shape[axis]
        places = (np.arange(factor * size) - factor * size // 2) / factor + size // 2
        below, above = (values.take(side(places).astype(int), axis, mode="wrap") for side in (np.floor, np.ceil))
        values = (below + above) / 2
    return values
