"""Scans written with the ismrmrd package and nibabel alone, from formulas."""

import json

import h5py
import ismrmrd
import nibabel
import numpy as np

import recon
from recon.simulation import Protocol, simulate

SMALL = {"shape": (16, 16), "n_points": 256, "field_strength": 7, "linewidth": 14, "brain_size": 0.8, "snr": 12}
NOISE, WATER = 1 << 18, 1 << 19


def reconstruct(path, water=None, mask=None, **settings):
    return recon.reconstruct(recon.load(path, water, mask), recon.Settings(**settings))


def small_scan(folder, **changes):
    path = folder / "scan.h5"
    return path, simulate(Protocol(**SMALL | changes), path)


def edit_lines(path, change):
    """Replace each line's (coils, samples) by `change(samples, header)`."""
    with h5py.File(path, "r+") as file:
        table = file[next(iter(file))]["data"]
        lines = table[:]
        for line in lines:
            samples = line["data"].view(np.complex64).reshape(line["head"]["active_channels"], -1)
            samples[:] = change(samples, line["head"])
        table[:] = lines


def noise(shape, seed=0):
    rng = np.random.default_rng(seed)
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


def line(ppm, times, megahertz, width=8.0, centre=4.65):
    return np.exp((2j * (ppm - centre) * megahertz - width) * np.pi * times)


def write_nifti(path, fids, dwell, megahertz, nucleus="1H", **keys):
    """`fids` has the in-memory sign; the file gets the standard's."""
    image = nibabel.Nifti2Image(np.conj(fids).astype(np.complex64), np.diag([10.0, 10, 15, 1]))
    image.header["intent_name"] = b"mrs_v0_9"
    image.header["pixdim"][4] = dwell
    image.header.set_xyzt_units("mm", "sec")
    content = {"SpectrometerFrequency": [megahertz], "ResonantNucleus": [nucleus]} | keys
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension(44, json.dumps(content).encode()))
    image.to_filename(path)
    return path


def write_mrd(path, shape, fov, dwell, megahertz, lines):
    """`lines` yields (samples (coils, time), counters, header fields)."""
    sizes = "".join(f"<{axis}>{size}</{axis}>" for axis, size in zip("xyz", shape, strict=True))
    extent = "".join(f"<{axis}>{size}</{axis}>" for axis, size in zip("xyz", fov, strict=True))
    space = f"<matrixSize>{sizes}</matrixSize><fieldOfView_mm>{extent}</fieldOfView_mm>"
    with ismrmrd.Dataset(path) as dataset:
        dataset.write_xml_header(
            '<ismrmrdHeader xmlns="http://www.ismrm.org/ISMRMRD"><experimentalConditions><H1resonanceFrequency_Hz>'
            f"{round(megahertz * 1e6)}</H1resonanceFrequency_Hz></experimentalConditions><encoding><encodedSpace>"
            f"{space}</encodedSpace><reconSpace>{space}</reconSpace><encodingLimits/><trajectory>cartesian</trajectory>"
            "</encoding></ismrmrdHeader>"
        )
        for samples, counters, fields in lines:
            acquisition = ismrmrd.Acquisition.from_array(samples.astype(np.complex64), sample_time_us=dwell * 1e6)
            for name, value in counters.items():
                setattr(acquisition.idx, name, value)
            for name, value in (
                {"read_dir": (1, 0, 0), "phase_dir": (0, 1, 0), "slice_dir": (0, 0, 1)} | fields
            ).items():
                setattr(acquisition, name, value)
            dataset.append_acquisition(acquisition)
    return path


def encode(image):
    """Yields the counters and the FID of each phase encode of an image (x, y, time), by the direct sum."""
    nx, ny, _ = image.shape
    x, y = np.arange(nx) - nx // 2, np.arange(ny) - ny // 2
    for kx, ky in np.ndindex(nx, ny):
        phase = np.exp(-2j * np.pi * np.add.outer(x * x[kx] / nx, y * y[ky] / ny))
        yield {"segment": kx, "kspace_encode_step_1": ky}, np.einsum("xy,xyt->t", phase, image)[None]
