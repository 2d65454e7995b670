"""Error and lesion contrast from raw MRD, with nothing known beforehand. Each row is the mean of several phantoms."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

import recon
from benchmarks.harness import Row
from benchmarks.scans import RINGS, SLICE, UNDERSAMPLED, scored, simulated

N_PHANTOMS = 5
LIFELIKE = replace(SLICE, ringing=True, macromolecules=True, surface_coil=True, linewidth_spread=0.3)
CASES = [
    ("31×31×1024, 3×3 lesion", SLICE, {}),
    ("31×31×1024, 2×2 lesion", replace(SLICE, lesion_size=2), {}),
    ("31×31×1024, 2×2 lesion, SNR 5", replace(SLICE, lesion_size=2, snr=5), {}),
    ("31×31×1024, 3×3 lesion, SNR 3", replace(SLICE, snr=3), {}),
    ("31×31×1024, 3×3 lesion, no water reference", replace(SLICE, water_reference="none"), {}),
    ("31×31×1024, 3×3 lesion, lifelike", LIFELIKE, {}),
    ("48×48×512, 8 coils, R = 3, 3×3 lesion", UNDERSAMPLED, {}),
    ("32×32×512, 4 coils, rings, 4×4 lesion", RINGS, {}),
    *(
        (f"31×31×1024, fat × {fat}, {removal}", replace(SLICE, fat=fat), {"lipid_removal": removal})
        for fat, removal in ((20, "none"), (20, "projection"), (20, "auto"), (100, "auto"))
    ),
    *((f"48×48×512, 8 coils, R = 3, fat × {fat}", replace(UNDERSAMPLED, fat=fat), {}) for fat in (20, 100)),
    *((f"32×32×512, 4 coils, rings, fat × {fat}", replace(RINGS, fat=fat), {}) for fat in (20, 100)),
    ("32×32×512, 4 coils, spiral, fat × 100", replace(RINGS, trajectory="spiral", fat=100), {}),
]


def measure() -> Iterator[Row]:
    for case, protocol, settings in CASES:
        runs = []
        for seed in range(1, N_PHANTOMS + 1):
            with simulated(replace(protocol, seed=seed, phantom_seed=seed)) as (path, truth):
                result = recon.reconstruct(recon.load(path), recon.Settings(**settings))
            found, plain = scored(result.spectra, truth), scored(result.undenoised, truth)
            runs.append((found.error, found.kept, plain.error, found.bias["tNAA"], found.bias["Lac"]))
        (error, kept, undenoised, naa, lactate), (errors, kepts, *_) = np.mean(runs, axis=0), np.transpose(runs)
        yield Row(
            case,
            accuracy=f"error {error:.3f} (worst {errors.max():.3f}), lesion kept {kept:.2f} (worst {kepts.min():.2f})",
            note=f"undenoised error {undenoised:.2f}; bias of tNAA {naa:+.1%}, of Lac {lactate:+.0%}",
        )
