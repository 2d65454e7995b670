"""The stage that hands aligned frames to the chosen method, in noise units."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import count
from math import prod

import numpy as np

from operators import Sense
from operators.blocks import slices
from recon.calibration.field import Alignment
from recon.calibration.noise import Colour
from recon.cleaning import Frame
from recon.containers import SeriesAxis
from recon.denoisers import dispatch
from recon.denoisers.spectrum import fit_marchenko_pastur, measured_edge, singular_values
from recon.encoding import inner_product, white_noise
from recon.estimate import Denoised, Estimate, Sampler
from recon.settings import Settings
from recon.solver import Problem, solve
from recon.spatial import on_grid

_ANCHOR = 0.2  # against eigenvalues near 1


@dataclass(frozen=True)
class Aligned:
    """A frame seen through the alignment, with the noise that each view of it carries."""

    frame: Frame
    region: np.ndarray
    alignment: Alignment
    colour: Colour

    @cached_property
    def fids(self) -> np.ndarray:
        """The plain reconstruction, (n_voxels, n_points)."""
        return self.alignment.undo(self.frame.fids, self.frame.kspace.axis.times)

    @property
    def is_white(self) -> bool:
        """Whether the plain reconstruction's noise is independent from voxel to voxel and from point to point."""
        sampling = self.frame.kspace.sampling
        return sampling.is_uniform and sampling.excess is None and self.colour.spectrum is None

    @cached_property
    def draw_noise(self) -> Sampler:
        """Draws the noise of `fids`."""
        return self._sampler(lambda samples: self.frame.encoding.plain(samples)[self.region])

    @cached_property
    def problem(self) -> Problem:
        """The frame as the solver takes it."""
        kspace, region = self.frame.kspace, self.region
        sampling, axis = kspace.sampling, kspace.axis
        if sampling.is_uniform:
            return Problem(region, axis, self.fids, self.fids, self.draw_noise)
        weights = sampling.tempered_weights * prod(sampling.shape) / sampling.tempered_weights.sum()
        operator, root = self.frame.encoding.operator(weights), np.sqrt(weights).astype(np.float32)[:, None, None]

        # Where much signal lies outside the region, the solver could explain it only by blowing up the corners of
        # k-space. It then gets the region's plain image alone, and is held to that image where nothing was sampled.
        anchor = np.float32(_ANCHOR if sampling.is_dense and self.frame.spills else 0)

        def seen(fids: np.ndarray) -> np.ndarray:
            return operator.normal(on_grid(fids, region))[region] + anchor * fids

        def backproject(samples: np.ndarray, plain: np.ndarray | None = None) -> np.ndarray:
            if anchor:
                plain = self.frame.encoding.plain(samples)[region] if plain is None else plain
                return np.hstack([seen(plain[:, block]) for block in self._blocks(plain)])
            return np.hstack([operator.adjoint(samples[..., block] * root)[region] for block in self._blocks(samples)])

        def normal(fids: np.ndarray, times: np.ndarray) -> np.ndarray:
            mapped = np.empty_like(fids)
            for block in self._blocks(fids):
                phasors = self.alignment.phasors(times[block])
                mapped[:, block] = seen(fids[:, block] * phasors) * phasors.conj()
            return mapped

        backprojection = self.alignment.undo(backproject(kspace.samples, self.frame.fids), axis.times)
        noise, norm = self._sampler(backproject), _norm(operator, region) + float(anchor)
        return Problem(region, axis, backprojection, self.fids, noise, normal, norm, float(sampling.covered.mean()))

    def _blocks(self, values: np.ndarray) -> list[slice]:
        return slices(values.shape[-1], max(16, 2**21 // self.region.size))

    def _sampler(self, reconstruct: Callable[[np.ndarray], np.ndarray]) -> Sampler:
        """Noise that has been through `reconstruct`, which is linear, the same at all times, and costly.

        So it runs once. Each draw shuffles and turns the time points of that result, which gives new noise for any
        measure along time.
        """
        kspace, shape = self.frame.kspace, self.frame.fids.shape

        @cache
        def bank() -> np.ndarray:
            rng, n_coils = np.random.default_rng(1), kspace.samples.shape[1]
            lengths = [block.stop - block.start for block in self._blocks(kspace.samples)]
            return np.hstack([reconstruct(kspace.sampling.draw_noise(rng, n_coils, length)) for length in lengths])

        def draw(rng: np.random.Generator) -> np.ndarray:
            if kspace.sampling.is_uniform and kspace.sampling.excess is None:
                return self.colour.apply_spectrum(white_noise(rng, shape) * self.frame.noise_sd[:, None])
            noise = bank().take(rng.permutation(shape[1]), axis=1)
            noise *= np.exp(2j * np.pi * rng.random(shape[1])).astype(np.complex64)
            return self.alignment.undo(self.colour.apply_spectrum(noise), kspace.axis.times)

        return draw


def _norm(operator: Sense, region: np.ndarray) -> float:
    """Of the normal operator within the region, by power iteration, with a margin since that comes from below."""
    vector = on_grid(white_noise(np.random.default_rng(0), (int(region.sum()), 1)) + 1, region)
    for _ in range(15):
        vector = operator.normal(vector / inner_product(vector, vector) ** 0.5) * region[..., None]
    return 1.05 * inner_product(vector, vector) ** 0.5


@dataclass(frozen=True)
class Outcome:
    """A slab after the method, still in noise units."""

    estimates: list[Estimate]
    denoised: list[Denoised]  # one a frame, or one for the whole series; only its findings count, not its `fids`
    variance: np.ndarray | None  # (n_frames, n_voxels, n_points)
    series: tuple[SeriesAxis, ...]
    b_values: np.ndarray | None = None


def denoise(
    method: str, frames: list[Aligned], series: tuple[SeriesAxis, ...], on_series: bool, settings: Settings
) -> Outcome:
    """Run the method on each frame, or along the series."""
    if on_series:
        return _along_series(method, frames, series, settings)
    estimates, denoised = zip(*(_one_frame(method, frame, settings) for frame in frames), strict=True)
    variances = [
        part.variance * frame.frame.noise_sd[:, None] ** 2
        for part, frame in zip(denoised, frames, strict=True)
        if part.variance is not None
    ]
    return Outcome(list(estimates), list(denoised), np.stack(variances) if variances else None, series)


def _one_frame(method: str, aligned: Aligned, settings: Settings) -> tuple[Estimate, Denoised]:
    plain, noise_sd = aligned.fids, aligned.frame.noise_sd
    if method == "none":
        return Estimate(plain, plain, np.zeros_like(plain), noise_sd, aligned.draw_noise), Denoised(plain)
    if method == "lrtgv":
        denoised, residual = solve(aligned.problem, settings)
        return Estimate(
            denoised.fids, plain, residual, noise_sd, aligned.problem.draw_noise, denoised.resample
        ), denoised
    scale = noise_sd[:, None]
    draw_noise = None if aligned.is_white else lambda rng: aligned.draw_noise(rng) / scale

    def run(fids: np.ndarray) -> Denoised:
        return dispatch.denoise_grid(
            method, fids / scale, aligned.region, aligned.frame.kspace.axis, settings, draw_noise
        )

    denoised = run(plain)
    fids = denoised.fids * scale

    def resample(rng: np.random.Generator) -> np.ndarray:
        return (denoised.resample(rng) if denoised.resample else run(fids + aligned.draw_noise(rng)).fids) * scale

    return Estimate(fids, plain, plain - fids, noise_sd, aligned.draw_noise, resample), denoised


def _along_series(method: str, frames: list[Aligned], series: tuple[SeriesAxis, ...], settings: Settings) -> Outcome:
    noise_sd = np.mean([frame.frame.noise_sd for frame in frames], axis=0)
    scale = noise_sd[:, None]
    plain = np.stack([frame.fids for frame in frames])

    def run(fids: np.ndarray) -> dispatch.DenoisedSeries:
        return dispatch.denoise_series(method, fids / scale, series, frames[0].frame.kspace.axis, settings)

    @cache
    def repeat(number: int) -> np.ndarray:
        rng = np.random.default_rng([2, number])
        return run(plain + np.stack([frame.draw_noise(rng) for frame in frames])).denoised.fids * scale

    done = run(plain)

    def estimate(frame: int) -> Estimate:
        fids, undenoised, factor = (
            done.denoised.fids[frame] * scale,
            done.undenoised[frame] * scale,
            float(done.noise_scale[frame]),
        )
        calls = count()  # one repeat of the series serves every frame
        resample = None if method == "none" else lambda _: repeat(next(calls))[frame]
        return Estimate(
            fids,
            undenoised,
            undenoised - fids,
            noise_sd * factor,
            lambda rng: frames[0].draw_noise(rng) * factor,
            resample,
        )

    return Outcome(
        [estimate(frame) for frame in range(len(done.undenoised))], [done.denoised], None, done.series, done.b_values
    )


def marchenko_pastur(frames: list[Aligned]) -> tuple[dict, list[str]]:
    """The diagnostics of the first frame's singular values, or of a single voxel's series, and warnings.

    Where the noise is correlated, the law's edge does not hold, and that of simulated noise like it takes its place.
    """
    first = frames[0]
    problem = first.problem
    matrix = problem.backprojection
    if len(matrix) == 1:
        matrix = np.concatenate([frame.fids for frame in frames])
    if first.is_white:
        values = singular_values(matrix) / first.frame.noise_sd.mean()
        fit = fit_marchenko_pastur(values, matrix.shape)
        edge, relative = fit.edge, fit.noise_sd
    else:
        rng = np.random.default_rng(3)
        noise = np.concatenate([problem.draw_noise(rng) for _ in range(len(matrix) // len(first.fids))])
        level = (inner_product(noise, noise) / (2 * noise.size)) ** 0.5
        values, edge, relative = singular_values(matrix) / level, measured_edge(noise) / level, 1.0
    warnings = []
    if min(matrix.shape) >= 32 and not 0.75 < relative < 1.33:
        warnings.append(
            f"The singular values show {relative:.2g} times the noise of the signal-free spectrum, so the noise is not "
            "of a kind that could be whitened, or there is none. Do not rely on the ranks and error bars."
        )
    notes = {"mp_rank": int(np.count_nonzero(values > edge)), "mp_edge": edge, "singular_values": values.tolist()}
    return notes | {"mp_shape": list(matrix.shape), "mp_noise_sd": relative}, warnings
