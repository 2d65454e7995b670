"""The whole reconstruction: read, take each slab through the stages, and join the slabs into a result."""

from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from recon.calibration.timing import undo_delays
from recon.containers import Measurement, SpectralAxis
from recon.denoisers.dispatch import choose_method
from recon.journal import Journal
from recon.measuring import check_basis
from recon.reading import Scan, read, read_mask
from recon.result import Evidence, Result
from recon.settings import Settings
from recon.slab import SlabResult, reconstruct_slab
from recon.spatial import on_grid
from recon.version import RESULT_FORMAT, VERSION
from recon.whitening import whiten


def reconstruct(scan: Scan, settings: Settings | None = None, *, defaults: Settings | None = None) -> Result:
    """Reconstruct a scan from `load`. Bad input or settings raise `InputError`.

    What `settings` names wins over the scan's own parameters, and those win over `defaults`, a site's settings file.
    """
    # The matrices are small, and BLAS threads that wait for each other are ruinous on a busy machine. The large work
    # is spread over the cores in blocks instead.
    with threadpool_limits(1, "blas"):
        return _reconstruct(scan, settings, defaults)


def _reconstruct(scan: Scan, settings: Settings | None, defaults: Settings | None) -> Result:
    start = perf_counter()
    opening = Journal()
    with opening.stage("read"):
        measurement, settings = read(scan, settings, defaults)
        user_mask, opening.warnings = read_mask(scan.mask, measurement.grid) if scan.mask else (None, [])
        method, warnings = choose_method(settings, measurement.grid.shape, measurement.series)
        check_basis(settings, measurement.axis)
    opening.warnings += [*measurement.warnings, *warnings]

    # The raw samples may fill half the memory, so each slab's are let go as soon as they are compressed.
    slabs, measurement = list(measurement.slabs), replace(measurement, slabs=())
    masks = [None] * len(slabs) if user_mask is None else np.split(user_mask, len(slabs), axis=2)
    parts: dict[int, SlabResult] = {}
    journals = []
    for number, mask in enumerate(masks):
        if mask is not None and not mask.any():
            slabs.pop(0)
            continue
        journals.append(Journal())
        with journals[-1].stage("calibrate"):
            whitened = whiten(slabs.pop(0), measurement.axis, measurement.noise, settings)
        parts[number] = reconstruct_slab(whitened, measurement, mask, method, settings, journals[-1])
        del whitened

    result = _join(parts, len(masks), journals, measurement, method)
    if settings.back_prediction:
        result = _back_predict(result, opening)
    diagnostics = _diagnostics(opening, dict(zip(parts, journals, strict=True)), measurement, method, settings)
    diagnostics["timings"]["total"] = perf_counter() - start
    return replace(result, diagnostics=diagnostics)


def _join(
    parts: dict[int, SlabResult], n_slabs: int, journals: list[Journal], measurement: Measurement, method: str
) -> Result:
    """Stack the slabs along z. `parts` lacks those that the user's mask leaves empty."""
    first = next(iter(parts.values()))
    mask = np.concatenate([parts[n].mask if n in parts else np.zeros_like(first.mask) for n in range(n_slabs)], axis=2)
    owner = np.argwhere(mask)[:, 2] // first.mask.shape[2]
    order = np.argsort(np.argsort(owner, kind="stable"))

    def rows(arrays: list[Any], axis: int = 0) -> Any:
        if any(array is None for array in arrays):
            return None
        return arrays[0] if len(arrays) == 1 else np.concatenate(arrays, axis).take(order, axis)

    maps = {"mask": mask.astype(np.uint8)}
    for name in dict.fromkeys(name for part in parts.values() for name in part.maps):
        frames = next(part.maps[name].shape[:-1] for part in parts.values() if name in part.maps)
        values = rows([part.maps.get(name, np.zeros((*frames, part.mask.sum()))).T for part in parts.values()])
        trailing = [axis.size for axis in first.series] if frames else []
        maps[name] = on_grid(values.astype(np.float32).reshape(len(values), *trailing), mask)

    tables: dict[str, list[dict]] = {}
    for number, part in parts.items():
        for name, table in part.tables.items():
            tables.setdefault(name, []).extend({"slice": number} | row if n_slabs > 1 else row for row in table)
    return Result(
        measurement.axis,
        measurement.grid,
        mask,
        rows([part.fids for part in parts.values()], 1),
        rows([part.undenoised for part in parts.values()], 1),
        maps,
        {},
        first.series,
        rows([part.water and part.water[0] for part in parts.values()]),
        first.water[1] if first.water else None,
        rows([part.variance for part in parts.values()], 1),
        tables,
        measurement.metadata,
        tuple(dict.fromkeys(step for journal in journals for step in journal.steps)),
        None if method == "none" else ("Denoising", f"method={method}, rank={journals[0].notes['rank']}"),
        _evidence(journals, rows([journal.evidence["fit"] for journal in journals]), mask, owner == next(iter(parts))),
    )


def _evidence(journals: list[Journal], fit: np.ndarray | None, mask: np.ndarray, in_first: np.ndarray) -> Evidence:
    """The first slab's evidence, on the whole grid's terms."""
    evidence: dict[str, Any] = journals[0].evidence | {"fit": fit}
    if not in_first.all() and "components" in evidence:
        evidence["components"] = on_grid(evidence["components"][0], in_first), evidence["components"][1]
    fat = [journal.evidence["lipid_maps"] for journal in journals if "lipid_maps" in journal.evidence]
    joined = tuple(np.concatenate(maps, axis=2) for maps in zip(*fat, strict=True))
    evidence["lipid_maps"] = joined if joined and joined[0].shape == mask.shape else None
    return Evidence(**evidence)


def _back_predict(result: Result, journal: Journal) -> Result:
    """Move the output's first point to the excitation. The fit has already been made, on measured points alone."""
    delay = result.axis.acquisition_delay
    if not delay:
        journal.warnings.append("back_prediction did nothing: the scan states no delay. Set acquisition_delay.")
        return result

    def earlier(fids: Any, axis: SpectralAxis | None) -> Any:
        if fids is None or axis is None:
            return None
        rows = fids.reshape(-1, 1, axis.n_points)
        return undo_delays(rows, np.full(len(rows), delay), axis).reshape(fids.shape)

    return replace(
        result,
        axis=replace(result.axis, acquisition_delay=0.0),
        fids=earlier(result.fids, result.axis),
        undenoised_fids=earlier(result.undenoised_fids, result.axis),
        water_fids=earlier(result.water_fids, result.water_axis),
        water_axis=result.water_axis and replace(result.water_axis, acquisition_delay=0.0),
        variance=None,  # it holds for the measured points only
        metadata={name: value for name, value in result.metadata.items() if name != "AcquisitionStartTime"},
        steps=(*result.steps, ("Linear prediction", f"Back over the acquisition delay of {delay * 1e3:g} ms.")),
        evidence=replace(result.evidence, fit=earlier(result.evidence.fit, result.axis)),
    )


def _diagnostics(
    opening: Journal, journals: dict[int, Journal], measurement: Measurement, method: str, settings: Settings
) -> dict[str, Any]:
    """The top level describes the first slab; with several, `slices` describes each."""
    warnings, timings = list(opening.warnings), dict(opening.timings)
    for number, journal in journals.items():
        warnings += [f"Slice {number}: {warning}" if len(journals) > 1 else warning for warning in journal.warnings]
        for stage, seconds in journal.timings.items():
            timings[stage] = timings.get(stage, 0.0) + seconds
    notes = [{"slice": number} | journal.notes for number, journal in journals.items()]
    return {
        "format": RESULT_FORMAT,
        "version": VERSION,
        "method": method,
        **next(iter(journals.values())).notes,
        "converged": all(note["converged"] for note in notes),
        **({"slices": notes} if len(notes) > 1 else {}),
        "warnings": list(dict.fromkeys(warnings)),
        "timings": timings,
        "settings": settings.model_dump(mode="json"),
        "input": measurement.notes,
    }
