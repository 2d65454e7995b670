"""Spatial-spectral scans, in which every sample is taken at its own time and place."""

import numpy as np
import pytest

from recon import InputError
from tests.scans import (
    DWELL,
    MEGAHERTZ,
    WATER,
    acquisition,
    distance,
    fourier_sum,
    header,
    line,
    noise,
    reconstruct,
    spectrum,
    write_mrd,
)

SIZE, N_POINTS = 12, 128
X, Y = np.indices((SIZE, SIZE)) - SIZE // 2
BLOB = np.exp(-((X - 1) ** 2 + (Y + 0.5) ** 2) / 9)  # so smooth that the corners of k-space hold nothing
XML = header((SIZE, SIZE, 1))
WANTED = BLOB[..., None] * spectrum(np.arange(N_POINTS) * DWELL)


def samples(k, times, flags=0):
    course = 300 * line(4.65, times, MEGAHERTZ) if flags & WATER else spectrum(times)
    return (fourier_sum(BLOB, k) * course + 0.01 * noise(len(k), int(abs(k.sum()) * 100 + 1e6 * times[0])))[None]


def rings(unit=1.0, block=None):
    """The outer rings turn half as fast, in two interleaves."""
    lines = []
    for flags, ring in ((flags, ring) for flags in (0, WATER) for ring in range(SIZE // 2)):
        count = 1 if ring < 3 else 2
        steps = np.arange(40 * N_POINTS // count)
        k = (ring + 0.5) * np.column_stack([np.cos(2 * np.pi * steps / 40), np.sin(2 * np.pi * steps / 40)])
        for segment in range(count):
            values = samples(k, (steps / 40 * count + segment) * DWELL, flags)
            fields = {"kspace_encode_step_1": ring, "segment": segment, "sample_time_us": 12.5 * count, "flags": flags}
            for start in range(0, len(k), block or len(k)):
                part = slice(start, start + (block or len(k)))
                lines.append(acquisition(values[:, part], k[part] * unit, scan_counter=len(lines), **fields))
    return lines


def check(result):
    assert (result.axis.n_points, result.axis.dwell) == (N_POINTS, pytest.approx(DWELL))
    assert result.mask[BLOB[..., None] > 0.4].all()
    assert distance(result.spectra, WANTED * result.mask) < 0.05


@pytest.mark.parametrize(
    "unit, scale, block",
    [("cycles_per_fov", 1, None), ("normalised", 1 / SIZE, 333), ("radians", 2 * np.pi / SIZE, 640)],
)
def test_rings_in_each_unit_and_in_blocks(tmp_path, unit, scale, block):
    check(reconstruct(write_mrd(tmp_path / "scan.h5", XML, rings(scale, block)), method="none", trajectory_unit=unit))


@pytest.mark.parametrize("unit", [None, "normalised"])
def test_a_missing_or_wrong_unit_is_refused(tmp_path, unit):
    with pytest.raises(InputError, match="trajectory_unit"):
        reconstruct(write_mrd(tmp_path / "scan.h5", XML, rings()), trajectory_unit=unit)


def test_a_missing_interleave_is_refused(tmp_path):
    lines = [each for each in rings() if (each.idx.kspace_encode_step_1, each.idx.segment) != (4, 1)]
    with pytest.raises(InputError, match="interleave"):
        reconstruct(write_mrd(tmp_path / "scan.h5", XML, lines), trajectory_unit="cycles_per_fov")


@pytest.mark.parametrize("with_trajectory", [False, True])
def test_epsi_with_reversed_readouts(tmp_path, with_trajectory):
    lines, step = [], DWELL / 2 / SIZE
    for flags, ky, echo in ((f, ky, echo) for f in (0, WATER) for ky in range(SIZE) for echo in range(2 * N_POINTS)):
        forward = np.column_stack([np.arange(SIZE), np.full(SIZE, ky)]) - SIZE // 2
        k = forward[::-1] if echo % 2 else forward
        values = samples(k, (echo * SIZE + np.arange(SIZE)) * step, flags)
        fields = {"flags": flags | (echo % 2) << 21, "sample_time_us": step * 1e6, "kspace_encode_step_1": ky}
        place = {"trajectory": forward, "scan_counter": len(lines)} if with_trajectory else {"segment": echo}
        lines.append(acquisition(values, **fields, **place))
    settings = {"trajectory_unit": "cycles_per_fov"} if with_trajectory else {"kx_counter": "readout"}
    check(reconstruct(write_mrd(tmp_path / "scan.h5", XML, lines), method="none", **settings))


def test_a_constant_trajectory_is_a_phase_encode(tmp_path):
    times = np.arange(N_POINTS) * DWELL
    lines = [
        acquisition(samples(k, times, flags), k, flags=flags, kspace_encode_step_1=number)
        for flags in (0, WATER)
        for number, k in enumerate(np.tile(place, (N_POINTS, 1)) for place in zip(X.ravel(), Y.ravel(), strict=True))
    ]
    check(reconstruct(write_mrd(tmp_path / "scan.h5", XML, lines), method="none", trajectory_unit="cycles_per_fov"))
