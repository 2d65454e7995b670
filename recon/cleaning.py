"""The stage that removes water and fat, finds the brain and makes the plain reconstruction."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from operators.blocks import slices
from recon.calibration.components import leading_courses, project
from recon.calibration.mask import above_noise, fill_holes, find_object
from recon.calibration.survey import Survey, representative
from recon.containers import SpectralAxis
from recon.encoding import Encoding
from recon.errors import InputError
from recon.journal import Journal
from recon.nuisance.lipids import remove_lipids
from recon.nuisance.scalp import find_scalp
from recon.nuisance.water import fit_water, leftover_water
from recon.settings import Settings
from recon.spatial import on_grid, smooth
from recon.whitening import KSpace, Whitened

_FAT_BAND_PPM = (0.8, 1.7)
_FAT_FREE_PPM = (2.9, 4.1)


@dataclass(frozen=True)
class Frame:
    """One frame without water and fat, in noise units and not yet aligned."""

    kspace: KSpace
    encoding: Encoding
    fids: np.ndarray  # (n_voxels, n_points), the plain reconstruction of the region
    noise_sd: np.ndarray  # (n_voxels,) of `fids`


@dataclass(frozen=True)
class Cleaned:
    """A slab's frames, and where its signal lies."""

    frames: list[Frame]
    mask: np.ndarray  # (x, y, z) bool, the voxels of the result
    region: np.ndarray  # the voxels to solve for: the mask, and what would otherwise fold into it


def clean(
    whitened: Whitened, found: Survey, user_mask: np.ndarray | None, settings: Settings, journal: Journal
) -> Cleaned:
    """Run the stage. It overwrites the whitened samples, which may fill most of the memory."""
    kspaces, axis = whitened.frames, whitened.frames[0].axis
    removes_water = axis.nucleus == "1H" and settings.water_removal == "hsvd"
    with journal.stage("water"):
        journal.note("water", {"method": "hsvd" if removes_water else "none"})
        if removes_water:
            _remove_water(kspaces, journal)
    with journal.stage("plain"):
        overview = representative(kspaces)
        image = found.encoding.plain(overview.samples)
    with journal.stage("lipid"):
        mask, region, scalp = _masks(image, found, whitened, user_mask, journal)
    removes_fat = settings.lipid_removal != "none" and axis.nucleus == "1H" and bool(scalp.any())
    journal.note(
        "lipid", {"method": settings.lipid_removal if removes_fat else "none", "scalp_voxels": int(scalp.sum())}
    )

    frames: list[Frame] = []
    for kspace in kspaces:
        with journal.stage("plain"):
            if frames and kspace.sampling is frames[-1].kspace.sampling:
                encoding, noise_sd = frames[-1].encoding, frames[-1].noise_sd
            else:
                encoding = replace(found.encoding, sampling=kspace.sampling) if frames else found.encoding
                noise_sd = _noise_map(encoding, region)
            if kspace is not overview:
                image = encoding.plain(kspace.samples)
        if removes_fat:
            with journal.stage("lipid"):
                before = None if frames else (_rms_spectrum(image[mask]), _fat_map(image, axis))
                b0 = np.zeros(mask.shape) if found.b0 is None else found.b0
                removal = remove_lipids(kspace.samples, encoding, image, region, scalp, b0, axis, settings)
                kspace, image = replace(kspace, samples=removal.samples), removal.image
                journal.warnings.extend(removal.warnings)
                if before:
                    journal.note("lipid", removal.diagnostics)
                    journal.steps.append(("Nuisance peak removal", f"Fat, lipid_removal={settings.lipid_removal}."))
                    journal.evidence["lipid"] = before[0], _rms_spectrum(image[mask])
                    journal.evidence["lipid_maps"] = before[1], _fat_map(image, axis)
        frame = Frame(kspace, encoding, image[region], noise_sd)
        if removes_water:
            with journal.stage("water"):
                notes = _remove_leftover_water(frame, region)
                journal.note("water", {} if frames else notes)
        frames.append(frame)
    return Cleaned(frames, mask, region)


def _remove_water(kspaces: list[KSpace], journal: Journal) -> None:
    """One filter along time serves all encodes, coils and frames, so it commutes with the spatial encoding."""
    axis = kspaces[0].axis
    all_rows = [kspace.samples.reshape(-1, axis.n_points) for kspace in kspaces]
    step = max(1, sum(map(len, all_rows)) // max(len(all_rows[0]), 4096))
    water_filter = fit_water(all_rows[0] if len(all_rows) == 1 else np.concatenate(all_rows[::step]), axis)
    before = _rms_spectrum(all_rows[0])
    for rows in all_rows:
        for block in slices(len(rows), 2**21 // axis.n_points):
            rows[block] -= water_filter.water(rows[block])
    journal.note("water", water_filter.diagnostics)
    journal.steps.append(("Nuisance peak removal", "Residual water, by HSVD."))
    journal.evidence["water"] = before, _rms_spectrum(all_rows[0])


def _remove_leftover_water(frame: Frame, region: np.ndarray) -> dict:
    voxels, water, notes = leftover_water(frame.fids, frame.kspace.axis, frame.noise_sd)
    frame.fids[voxels] -= water
    if len(voxels) and not frame.kspace.sampling.is_uniform:
        operator = frame.encoding.operator()
        for block in slices(water.shape[1], max(16, 2**21 // region.size)):
            part = np.zeros_like(frame.fids[:, block])
            part[voxels] = water[:, block]
            frame.kspace.samples[..., block] -= operator.forward(on_grid(part, region))
    return notes


def _masks(
    image: np.ndarray, found: Survey, whitened: Whitened, user_mask: np.ndarray | None, journal: Journal
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The result's mask, the region to solve for, and the scalp."""
    axis, valid = whitened.frames[0].axis, whitened.voxel_scale > 0
    head, source = found.head, "water reference"
    if found.water is None:
        head, source = head | _with_metabolites(image, axis), "data"
    brain, scalp = head & valid, np.zeros_like(head)
    if axis.nucleus == "1H" and brain.any() and head.size > 1:
        brain, scalp = find_scalp(image, brain, found.water_amplitude, axis)
    brain = fill_holes(brain) & valid & ~scalp
    if user_mask is not None:
        source, mask = "user", user_mask & valid
        if user_mask.any() and not mask.any():
            raise InputError("The mask covers only voxels that are empty in the scan. Check that it is this scan's.")
    elif brain.any():
        mask = brain
    else:
        source, mask = "all voxels", valid
        scalp[:] = False
        if head.size > 1:
            journal.warnings.append(
                "No voxel stands clear of the noise, so all were kept. Check the scan, or give a mask."
            )
    journal.note("calibration", {"mask_source": source, "n_voxels": int(mask.sum())})
    independent = all(frame.sampling.is_uniform for frame in whitened.frames)
    return mask, mask if independent and not scalp.any() else mask | brain, scalp & ~mask


def _with_metabolites(image: np.ndarray, axis: SpectralAxis) -> np.ndarray:
    """Voxels with signal where neither fat nor residual water can outshine it, (x, y, z)."""
    early = image[..., : max(16, axis.n_points // 2)]
    courses = leading_courses(early, 12) if axis.nucleus != "1H" else None
    if courses is None:
        band = replace(axis, n_points=early.shape[-1]).band(_FAT_FREE_PPM)
        if not band.any():
            return np.zeros(image.shape[:3], bool)
        early = project(early, fft.fft(np.eye(len(band), dtype=np.complex64), norm="ortho")[:, band])
        courses = leading_courses(early, 6)
    return find_object(*above_noise(project(early, courses)))


def _noise_map(encoding: Encoding, region: np.ndarray) -> np.ndarray:
    """The SD of a real part of the plain reconstruction, (n_voxels,). Unfolding makes it uneven."""
    sampling = encoding.sampling
    if sampling.is_dense and sampling.is_cartesian:
        return np.full(np.count_nonzero(region), sampling.image_variance**0.5, np.float32)
    n_draws = int(np.clip(2**18 // region.size, 16, 128))
    noise = sampling.draw_noise(np.random.default_rng(0), encoding.sensitivities.shape[-1], n_draws)
    variance = np.mean(np.abs(encoding.plain(noise)) ** 2, axis=-1) / 2
    return np.sqrt(np.maximum(smooth(variance, region, 0.8)[region], 1e-6)).astype(np.float32)


def _rms_spectrum(fids: np.ndarray) -> np.ndarray:
    sample = fids[:: max(1, len(fids) // 1000) | 1]
    return np.sqrt(np.mean(np.abs(fft.fft(sample, norm="ortho")) ** 2, axis=0))


def _fat_map(image: np.ndarray, axis: SpectralAxis) -> np.ndarray:
    early = replace(axis, n_points=max(16, axis.n_points // 4))
    transform = fft.fft(np.eye(early.n_points, dtype=np.complex64), norm="ortho")[:, early.band(_FAT_BAND_PPM)]
    return np.linalg.norm(project(image[..., : early.n_points], transform), axis=-1)
