import numpy as np
import pytest
from scipy import linalg

from recon.containers import SpectralAxis
from recon.nuisance.hsvd import find_poles
from recon.nuisance.water import remove_water
from tests.scans import DWELL, MEGAHERTZ, TIMES, line, noise, spectrum

AXIS = SpectralAxis(256, DWELL, MEGAHERTZ)


def dense_hsvd(fid, order=20):
    """The FID without its lines from 4.2 to 5.1 ppm, by the textbook's route."""
    left = linalg.svd(linalg.hankel(fid[:128], fid[127:]))[0][:, :order]
    poles = linalg.eigvals(linalg.lstsq(left[:-1], left[1:])[0])
    lines = np.vander(poles, len(fid), increasing=True).T
    water = np.abs(np.angle(poles) / (2 * np.pi * DWELL * MEGAHERTZ)) < 0.45
    return fid - lines[:, water] @ linalg.lstsq(lines, fid)[0][water]


def voxels(count, height, spread):
    rng = np.random.default_rng(count)
    shifts = np.exp(2j * np.pi * np.outer(rng.uniform(-spread, spread, count), TIMES))
    lines = [line(ppm, TIMES, MEGAHERTZ, width) for ppm, width in ((4.65, 7), (4.72, 14), (4.57, 20))]
    clean = 20 * spectrum() * shifts + noise((count, 256))
    return clean, clean + 20 * height * (noise((count, 3), 1) @ lines) * shifts


@pytest.mark.parametrize("count, height, spread", [(1, 50, 0), (40, 10, 5), (40, 1000, 5), (150, 100, 20)])
def test_no_more_is_left_than_by_dense_hsvd(count, height, spread):
    clean, fids = voxels(count, height, spread)
    ours, dense = (
        remove_water(fids.astype(np.complex64), AXIS, 1.0)[:40],
        np.array([dense_hsvd(fid) for fid in fids[:40]]),
    )
    ours, dense = (np.linalg.norm(np.fft.fft(found - clean[:40])[:, AXIS.band()]) for found in (ours, dense))
    assert ours <= 1.25 * dense


def test_fids_without_water_stay_as_they_are():
    clean = voxels(40, 0, 5)[0].astype(np.complex64)
    assert np.linalg.norm(remove_water(clean, AXIS, 1.0) - clean) < 0.1 * (2 * clean.size) ** 0.5


def test_poles_of_known_lines():
    (poles,) = find_poles((100 * spectrum() + noise(256))[None])
    assert np.sort(np.angle(poles)) / (2 * np.pi * DWELL * MEGAHERTZ) + 4.65 == pytest.approx(
        [2.008, 3.028, 3.21], abs=1e-3
    )
    assert -np.log(np.abs(poles)) / (np.pi * DWELL) == pytest.approx([8, 8, 8], abs=0.2)
