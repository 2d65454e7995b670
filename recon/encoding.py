"""How an image becomes one frame's samples, and the plain way back."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from math import prod

import numpy as np
from scipy import fft

from operators import Fourier, Nufft, Sense, density_weights
from operators.blocks import slices
from operators.fourier import is_whole
from recon.progress import track
from recon.spatial import smooth

# Tikhonov weights, against eigenvalues near 1. Gridding errors are small, so a firm weight mends them at little cost in
# noise; aliasing needs a light one.
_DENSE_RIDGE = 0.1
_SPARSE_RIDGE = 0.02
_MOST_ITERATIONS = 40
_MOST_TRUST = 2.0
_BLOCK_ELEMENTS = 2**21


@dataclass(frozen=True)
class Sampling:
    """Where k-space was sampled, and how well."""

    shape: tuple[int, int, int]
    k: np.ndarray  # (n_encodes, 3) cycles per field of view
    weights: np.ndarray  # (n_encodes,) inverse variance of a sample's real part
    excess: np.ndarray | None = None  # (n_encodes,) a further factor on the variance, left by a k-space filter

    def fourier(self, weights: np.ndarray | None = None) -> Fourier:
        """The unitary-scaled Fourier operator."""
        return (Fourier if self.is_cartesian else Nufft)(self.shape, self.k, weights)

    @cached_property
    def is_cartesian(self) -> bool:
        """Whether all samples lie on the grid."""
        return is_whole(self.k)

    @cached_property
    def density(self) -> np.ndarray:
        """Weights, (n_encodes,), with which Fᴴ F passes what was sampled with a gain near 1."""
        return density_weights(self.k)

    @cached_property
    def reach(self) -> np.ndarray:
        """The largest |k| along each axis, (3,), at least 1/2."""
        return np.maximum(np.abs(self.k).max(axis=0), 0.5)

    @cached_property
    def covered(self) -> np.ndarray:
        """Which cells of the centred k-space grid have a sample within 3/4 of a cell, (x, y, z) bool."""
        covered = np.zeros(self.shape, bool)
        for corner in product((0, 1), repeat=3):
            cells = np.floor(self.k) + corner
            cells = cells[np.linalg.norm(cells - self.k, axis=1) <= 0.75].astype(int) + np.array(self.shape) // 2
            covered[tuple((cells % self.shape).T)] = True
        return covered

    @cached_property
    def is_dense(self) -> bool:
        """Whether there are no gaps, and so no aliasing. The corners may be missing, and the matrix interpolated."""
        inner = np.linalg.norm(cell_positions(self.shape) / self.reach, axis=-1) <= 0.9
        return bool(self.covered[inner].mean() > (0.9999 if self.is_cartesian else 0.97))

    @cached_property
    def is_uniform(self) -> bool:
        """Whether each cell has one sample, all of equal weight, so that the encoding loses and favours nothing."""
        complete = self.is_cartesian and len(self.k) == prod(self.shape) and self.covered.all()
        return bool(complete and np.ptp(self.weights) <= 1e-6 * self.weights.max())

    @property
    def variances(self) -> np.ndarray:
        """Of each sample's real part, (n_encodes,)."""
        return (1 if self.excess is None else self.excess) / self.weights

    @cached_property
    def tempered_weights(self) -> np.ndarray:
        """`weights`, but none far above the mean for its share of k-space, (n_encodes,).

        An iteration's step is set by the best-sampled part. Trusting that less costs little, as the signal is strong.
        """
        return np.minimum(self.weights, _MOST_TRUST * self.density * self.weights.sum() / self.density.sum())

    @cached_property
    def image_variance(self) -> float:
        """Of a voxel's real part in the density-weighted adjoint."""
        return float(np.sum(self.density**2 * self.variances)) / prod(self.shape)

    def draw_noise(self, rng: np.random.Generator, n_coils: int, n_points: int) -> np.ndarray:
        """Pure noise as these samples carry it, (n_encodes, n_coils, n_points)."""
        noise = white_noise(rng, (len(self.k), n_coils, n_points))
        noise *= np.sqrt(self.variances).astype(np.float32)[:, None, None]
        return noise


@dataclass(frozen=True)
class Encoding:
    """samples = F (sensitivities · image) + noise, the same at every time point, with F scaled to be unitary."""

    sampling: Sampling
    sensitivities: np.ndarray  # (x, y, z, n_coils), of unit length in each voxel
    support: np.ndarray | None = None  # (x, y, z) bool, outside which there is no signal; it helps to unfold gaps

    def operator(self, weights: np.ndarray | None = None) -> Sense:
        """√weights · F · sensitivities: (x, y, z, time) to (n_encodes, n_coils, time)."""
        return Sense(self.sampling.fourier(weights), self.sensitivities)

    def within(self, support: np.ndarray) -> "Encoding":
        """The same encoding of an object known to lie within the support."""
        return replace(self, support=support)

    @cached_property
    def _balanced(self) -> Sense:
        return self.operator(self.sampling.density)

    @cached_property
    def _preconditioner(self) -> Fourier:
        """Its normal operator undoes the diagonal of Aᴴ A in k-space: the sampling pattern, blurred by the coils."""
        axes, maps = (0, 1, 2), self.sensitivities
        spread = np.sum(np.abs(fft.fftn(maps, axes=axes)) ** 2, axis=-1)
        gain = fft.ifftn(fft.fftn(self.sampling.covered) * fft.fftn(spread / spread.sum()).conj()).real
        return Fourier(gain.shape, cell_positions(gain.shape).reshape(-1, 3), 1 / (gain.ravel() + 0.05))

    def plain(self, samples: np.ndarray, ridge: float | None = None) -> np.ndarray:
        """The least-squares image, (x, y, z, time), of samples (n_encodes, n_coils, time). No prior but the support.

        Gaps and non-Cartesian samples are solved by conjugate gradients, until a step is small beside the noise.
        """
        sampling = self.sampling
        root = np.sqrt(sampling.density).astype(np.float32)[:, None, None]
        if ridge is None:
            ridge = _DENSE_RIDGE if sampling.is_dense else _SPARSE_RIDGE
        image = np.empty((*sampling.shape, samples.shape[-1]), np.complex64)
        for block in track(slices(image.shape[-1], max(16, _BLOCK_ELEMENTS // prod(sampling.shape))), "unfolding"):
            part = self._balanced.adjoint(samples[..., block] * root)
            direct = sampling.is_dense and sampling.is_cartesian
            image[..., block] = part if direct else self._solve(part, ridge)
        return image

    def noise_sd(self, region: np.ndarray, n_draws: int) -> np.ndarray:
        """The SD of a real part of the plain image within the region, (x, y, z). Unfolding makes it uneven."""
        sampling = self.sampling
        if sampling.is_dense and sampling.is_cartesian:
            return np.full(sampling.shape, sampling.image_variance**0.5, np.float32)
        noise = sampling.draw_noise(np.random.default_rng(0), self.sensitivities.shape[-1], n_draws)
        variance = np.mean(np.abs(self.plain(noise)) ** 2, axis=-1) / 2
        return np.sqrt(np.maximum(smooth(variance, region, 0.8), 1e-6)).astype(np.float32)

    @cached_property
    def unfolding_noise(self) -> np.ndarray | float:
        """A rough `noise_sd`, for telling an object from the background. It is 1 where there is nothing to unfold."""
        if self.sampling.is_dense:
            return 1.0
        return np.maximum(
            self.noise_sd(np.ones(self.sampling.shape, bool) if self.support is None else self.support, 4), 1
        )

    def _solve(self, target: np.ndarray, ridge: float) -> np.ndarray:
        """(1 + ridge) (Aᴴ A + ridge)⁻¹ target: the factor keeps the gain at 1 where k-space was sampled."""
        support = None if self.sampling.is_dense else self.support
        outside = np.zeros(self.sampling.shape, bool) if support is None else ~support
        tolerance = 0.03 if self.sampling.is_dense else 0.25  # unfolding raises the noise several times
        limit = tolerance**2 * 2 * np.count_nonzero(~outside) * target.shape[-1]
        target[outside] = 0

        def precondition(values: np.ndarray) -> np.ndarray:
            values = values.copy() if self.sampling.is_dense else self._preconditioner.normal(values)
            values[outside] = 0
            return values

        solution, residual, direction = np.zeros_like(target), target, precondition(target)
        power = inner_product(residual, direction)
        for _ in range(_MOST_ITERATIONS):
            if power == 0:
                break
            mapped = self._balanced.normal(direction)
            mapped[outside] = 0
            mapped += ridge * direction
            step = power / inner_product(direction, mapped)
            solution += step * direction
            if step**2 * inner_product(direction, direction) < limit:
                break
            residual -= step * mapped
            mapped = precondition(residual)
            power, previous = inner_product(residual, mapped), power
            direction *= power / previous
            direction += mapped
        return solution * (1 + ridge)


def cell_positions(shape: tuple[int, ...]) -> np.ndarray:
    """k of each cell of the centred grid, (*shape, n_axes)."""
    return np.moveaxis(np.indices(shape), 0, -1) - np.array(shape) // 2


def white_noise(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """complex64 noise of SD 1 in each of the real and imaginary parts."""
    return rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]


def inner_product(first: np.ndarray, second: np.ndarray) -> float:
    """Re Σ conj(first) · second, of contiguous complex64 arrays. Not by BLAS, whose idle threads spin against ours."""
    rows = (len(first), -1)
    return float(
        np.einsum("ij,ij->i", first.view(np.float32).reshape(rows), second.view(np.float32).reshape(rows)).sum(
            dtype=float
        )
    )
