"""Time and memory of all stages at ten times the voxels, the points and the coils."""

from collections.abc import Iterator
from dataclasses import replace

from benchmarks.harness import Row, alone
from benchmarks.scans import described, scored, simulated, warm_timings
from recon.simulation import Protocol

BASE = Protocol(shape=(32, 32), n_points=512, field_strength=7, coils=6, acceleration=2, fat=20, lesion_size=4)
CASES = {
    "32×32×512, 6 coils, R = 2, with fat": BASE,
    "10 times the voxels (100×102)": replace(BASE, shape=(100, 102)),
    "10 times the points": replace(BASE, n_points=5120),
    "10 times the coils": replace(BASE, coils=60),
}


def measure() -> Iterator[Row]:
    first = None
    for case, protocol in CASES.items():
        with simulated(protocol) as (path, truth):
            (timings, spectra), peak = alone(warm_timings, path, 1)
        seconds = timings["total"]
        note = f"{seconds / first[0]:.1f} times the time, {peak / first[1]:.1f} times the memory" if first else ""
        first = first or (seconds, peak)
        yield Row(case, seconds, peak, described(scored(spectra, truth)), note)
