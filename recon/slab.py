"""One slab through all stages: calibrate, remove water and fat, solve, measure."""

from dataclasses import dataclass

import numpy as np

from recon.calibration.aligning import align
from recon.calibration.components import leading_courses
from recon.calibration.survey import representative, survey
from recon.cleaning import Frame, clean
from recon.containers import Measurement, SeriesAxis, SpectralAxis
from recon.denoisers.dispatch import acts_on_series
from recon.denoising import Aligned, denoise, marchenko_pastur
from recon.estimate import Denoised, Estimate
from recon.journal import Journal
from recon.measuring import measure
from recon.settings import Settings
from recon.whitening import Whitened


@dataclass(frozen=True)
class SlabResult:
    """A slab's share of the result, in the output's units. Rows are its mask's voxels."""

    mask: np.ndarray  # (x, y, z) bool
    fids: np.ndarray  # (n_frames, n_voxels, n_points)
    undenoised: np.ndarray
    variance: np.ndarray | None
    water: tuple[np.ndarray, SpectralAxis] | None
    maps: dict[str, np.ndarray]  # (n_voxels,) or (n_frames, n_voxels)
    tables: dict[str, list[dict]]
    series: tuple[SeriesAxis, ...]


@dataclass(frozen=True)
class _Units:
    """The way from the region's FIDs in noise units to the mask's in the input's."""

    rows: np.ndarray  # (n_region,) bool
    gain: np.ndarray  # (n_voxels,)
    envelope: np.ndarray  # (n_live_points,)
    n_points: int

    def fids(self, values: np.ndarray, power: int = 1) -> np.ndarray:
        """(n_region, n_live_points) to (n_voxels, n_points). Variances take power 2."""
        output = np.zeros((len(self.gain), self.n_points), values.dtype)
        live = output[:, : len(self.envelope)]
        np.multiply(values if self.rows.all() else values[self.rows], self.gain[:, None] ** power, out=live)
        if np.ptp(self.envelope) > 0:
            live *= self.envelope**power
        return output

    def estimate(self, given: Estimate) -> Estimate:
        level = float(np.sum(self.envelope**2) / self.n_points) ** 0.5
        fids, resample = self.fids(given.fids), given.resample
        return Estimate(
            fids,
            fids if given.undenoised is given.fids else self.fids(given.undenoised),
            self.fids(given.residual),
            given.noise_sd[self.rows] * self.gain * level,
            lambda rng: self.fids(given.draw_noise(rng)),
            (lambda rng: self.fids(resample(rng))) if resample else None,
        )


def reconstruct_slab(
    whitened: Whitened,
    scan: Measurement,
    user_mask: np.ndarray | None,
    method: str,
    settings: Settings,
    journal: Journal,
) -> SlabResult:
    """Run the stages after whitening. Of `scan`, only the description is used, not the samples."""
    axis, water_axis = whitened.frames[0].axis, whitened.water.axis if whitened.water else None
    with journal.stage("calibrate"):
        journal.note("calibration", whitened.diagnostics, whitened.warnings)
        found = survey(representative(whitened.frames), whitened.water)
        journal.note("calibration", found.diagnostics, found.warnings)
        if len(whitened.unmixing) > 1:
            journal.steps.append(
                ("RF coil combination", f"Whitened, with maps from: {found.diagnostics['sensitivity_source']}.")
            )
    cleaned = clean(whitened, found, user_mask, settings, journal)
    region, mask = cleaned.region, cleaned.mask
    with journal.stage("calibrate"):
        noise_sd = cleaned.frames[0].noise_sd
        alignment, water_alignment = align(
            _strongest_mix(cleaned.frames), noise_sd, axis, region, found, water_axis, settings, journal
        )
        frames = [Aligned(frame, region, alignment, whitened.colour) for frame in cleaned.frames]
    with journal.stage("rank"):
        notes, warnings = marchenko_pastur(frames)
        journal.notes |= notes
        journal.warnings += warnings
    with journal.stage("solve"):
        on_series = acts_on_series(method, settings, scan.grid.shape, scan.series)
        outcome = denoise(method, frames, scan.series, on_series, settings)

    with journal.stage("fit"):
        # Unit length in the coils as they came, so that the shading is their root sum of squares, whatever the noise.
        gain = (
            np.linalg.norm(found.encoding.sensitivities[mask] @ whitened.unmixing.T, axis=1)
            * whitened.voxel_scale[mask]
        )
        units = _Units(mask[region], gain.astype(np.float32), whitened.colour.envelope, scan.axis.n_points)
        estimates = [units.estimate(estimate) for estimate in outcome.estimates]
        water = None
        if found.water is not None and water_axis:
            water = (
                water_alignment.undo(found.water[region], water_axis.times)[units.rows] * units.gain[:, None],
                water_axis,
            )
        measures = measure(
            estimates,
            mask,
            scan.axis,
            settings,
            water=water,
            echo_time=scan.metadata.get("EchoTime"),
            series=outcome.series,
            b_values=outcome.b_values,
        )
    _note_denoiser(outcome.denoised, units, journal)
    journal.notes |= measures.diagnostics | {"noise_sd": float(np.median(estimates[0].noise_sd))}
    journal.warnings += measures.warnings
    journal.evidence |= {"fit": measures.fit, "residual_sample": measures.residual_sample}
    first = outcome.denoised[0]
    ranks = np.full(len(gain), first.rank or 0) if first.rank_map is None else first.rank_map[units.rows]
    maps = {"b0": alignment.b0[units.rows], "noise": estimates[0].noise_sd, "rank": ranks} | measures.maps
    return SlabResult(
        mask,
        _stack([estimate.fids for estimate in estimates]),
        _stack([estimate.undenoised for estimate in estimates]),
        None if outcome.variance is None else _stack([units.fids(part, 2) for part in outcome.variance]),
        water,
        maps,
        measures.tables,
        outcome.series,
    )


def _stack(frames: list[np.ndarray]) -> np.ndarray:
    return frames[0][None] if len(frames) == 1 else np.stack(frames)


def _strongest_mix(frames: list[Frame]) -> np.ndarray:
    """The frames' FIDs combined for the most signal at the noise of one, (n_voxels, n_points)."""
    if len(frames) == 1:
        return frames[0].fids
    stack = np.stack([frame.fids for frame in frames], axis=-1)
    weights = leading_courses(stack[:, : max(16, stack.shape[1] // 4)], 1)[:, 0]
    return stack @ (weights * np.exp(-1j * np.angle(weights.sum())).astype(np.complex64))


def _note_denoiser(denoised: list[Denoised], units: _Units, journal: Journal) -> None:
    first = denoised[0]
    details = dict(first.diagnostics)
    journal.notes |= {
        "rank": first.rank,
        "converged": all(part.diagnostics.get("converged", True) for part in denoised),
        "iterations": details.pop("iterations", 0),
        "convergence": details.pop("convergence", []),
        "denoiser": details | ({"ranks": [part.rank for part in denoised]} if len(denoised) > 1 else {}),
    }
    journal.warnings += [warning for part in denoised for warning in part.warnings]
    if first.components and len(first.components[0]) == len(units.rows):
        maps, courses = first.components
        courses = np.pad(courses * units.envelope, [(0, 0), (0, units.n_points - len(units.envelope))])
        journal.evidence["components"] = maps[units.rows] * units.gain[:, None], courses
