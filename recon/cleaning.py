"""The stage that removes water and fat, finds the brain and makes the plain reconstruction."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from operators.blocks import slices
from recon.calibration.components import MAX_ROWS, band_signal, leading_courses, project
from recon.calibration.mask import widen
from recon.calibration.survey import Survey, representative
from recon.containers import SpectralAxis
from recon.encoding import Encoding
from recon.journal import Journal
from recon.masking import Masks, find_masks
from recon.nuisance.lipids import fit_fat, project_fat
from recon.nuisance.scalp import FAT_PPM
from recon.nuisance.water import fit_water, leftover_water
from recon.settings import Settings
from recon.spatial import on_grid
from recon.whitening import KSpace, Whitened


@dataclass(frozen=True)
class Frame:
    """One frame without water and fat, in noise units and not yet aligned."""

    kspace: KSpace
    encoding: Encoding
    fids: np.ndarray  # (n_voxels, n_points), the plain reconstruction of the region
    noise_sd: np.ndarray  # (n_voxels,) of `fids`
    spills: bool  # whether signal far above the noise lies just outside the region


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
        masks = find_masks(image, found, whitened, user_mask, journal)
        mask, region, scalp = masks.result, masks.region, masks.scalp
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
                noise_sd = encoding.noise_sd(region, int(np.clip(2**18 // region.size, 8, 128)))[region]
            if kspace is not overview:
                image = encoding.plain(kspace.samples)
        if removes_fat:
            with journal.stage("lipid"):
                _remove_fat(kspace, image, encoding, masks, found.b0, settings, journal, first=not frames)
        frame = Frame(kspace, encoding, image[region], noise_sd, _spills(image, masks))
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
    water_filter = fit_water(np.concatenate([kspace.strongest(MAX_ROWS) for kspace in kspaces[::step]]), axis)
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


def _remove_fat(
    kspace: KSpace,
    image: np.ndarray,
    encoding: Encoding,
    masks: Masks,
    b0: np.ndarray | None,
    settings: Settings,
    journal: Journal,
    first: bool,
) -> None:
    """From the samples and from their image, in place. The journal describes the first frame."""
    before = _rms_spectrum(image[masks.result]), _fat_map(image, kspace.axis)
    if settings.lipid_removal == "projection":
        fat = project_fat(kspace.samples, image, masks.region, masks.scalp, settings.lipid_alpha)
    else:
        b0 = np.zeros(masks.scalp.shape) if b0 is None else b0
        fat = fit_fat(kspace.samples, image, encoding, masks.region, masks.scalp, b0, kspace.axis)
    fat.subtract(kspace.samples, image)
    if first:
        journal.note("lipid", fat.diagnostics, fat.warnings)
        journal.steps.append(("Nuisance peak removal", f"Fat, lipid_removal={settings.lipid_removal}."))
        journal.evidence["lipid"] = before[0], _rms_spectrum(image[masks.result])
        journal.evidence["lipid_maps"] = before[1], _fat_map(image, kspace.axis)


def _spills(image: np.ndarray, masks: Masks) -> bool:
    rim = image[widen(masks.region) & ~masks.region & ~masks.scalp]
    return bool(len(rim)) and float(np.mean(np.abs(project(rim, leading_courses(rim, 1))) ** 2)) > 15**2


def _rms_spectrum(fids: np.ndarray) -> np.ndarray:
    sample = fids[:: max(1, len(fids) // 1000) | 1]
    return np.sqrt(np.mean(np.abs(fft.fft(sample, norm="ortho")) ** 2, axis=0))


def _fat_map(image: np.ndarray, axis: SpectralAxis) -> np.ndarray:
    return np.linalg.norm(band_signal(image, axis, FAT_PPM), axis=-1)
