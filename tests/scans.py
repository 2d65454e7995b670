"""Scans written with the ismrmrd package and nibabel alone, from formulas."""

import json
import struct

import h5py
import ismrmrd
import nibabel
import numpy as np

import recon
from recon.simulation import Protocol, simulate

SMALL = {"shape": (16, 16), "n_points": 256, "field_strength": 7, "linewidth": 14, "brain_size": 0.8, "snr": 12}
NOISE, WATER = 1 << 18, 1 << 19
MEGAHERTZ, DWELL = 123.2, 5e-4
TIMES = np.arange(256) * DWELL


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


def header(shape, fov=(160, 120, 15), megahertz=MEGAHERTZ, limits="", extra="", tesla=None):
    sizes = "".join(f"<{axis}>{size}</{axis}>" for axis, size in zip("xyz", shape, strict=True))
    extent = "".join(f"<{axis}>{size}</{axis}>" for axis, size in zip("xyz", fov, strict=True))
    space = f"<matrixSize>{sizes}</matrixSize><fieldOfView_mm>{extent}</fieldOfView_mm>"
    system = f"<acquisitionSystemInformation><systemFieldStrength_T>{tesla}</systemFieldStrength_T>"
    return (
        '<ismrmrdHeader xmlns="http://www.ismrm.org/ISMRMRD">'
        + (f"{system}</acquisitionSystemInformation>" if tesla else "")
        + f"<experimentalConditions><H1resonanceFrequency_Hz>{round(megahertz * 1e6)}</H1resonanceFrequency_Hz>"
        f"</experimentalConditions><encoding><encodedSpace>{space}</encodedSpace><reconSpace>{space}</reconSpace>"
        f"<encodingLimits>{limits}</encodingLimits><trajectory>cartesian</trajectory></encoding>{extra}</ismrmrdHeader>"
    )


def parameters(**values):
    entry = "<userParameterString><name>{}</name><value>{}</value></userParameterString>"
    return f"<userParameters>{''.join(entry.format(*pair) for pair in values.items())}</userParameters>"


def acquisition(samples, trajectory=None, **fields):
    """A line of (coils, time) samples. `fields` are counters and header fields."""
    made = ismrmrd.Acquisition.from_array(
        np.asarray(samples, np.complex64), None if trajectory is None else np.asarray(trajectory, np.float32)
    )
    axes = {"read_dir": (1, 0, 0), "phase_dir": (0, 1, 0), "slice_dir": (0, 0, 1)}
    for name, value in (axes | {"sample_time_us": DWELL * 1e6} | fields).items():
        setattr(made.idx if hasattr(made.idx, name) else made, name, value)
    return made


def write_mrd(path, xml, lines, group="dataset"):
    with h5py.File(path, "a") as file:
        table = np.zeros(len(lines), ismrmrd.hdf5.acquisition_dtype)
        for row, each in zip(table, lines, strict=True):
            row["head"] = np.frombuffer(each.getHead(), ismrmrd.hdf5.acquisition_header_dtype)[0]
            row["traj"], row["data"] = each.traj.ravel(), each.data.view(np.float32).ravel()
        file.create_dataset(f"{group}/data", data=table)
        file.create_dataset(f"{group}/xml", data=[xml.encode()], dtype=h5py.string_dtype("ascii"))
    return path


def stream(xml, lines, close=True):
    parts = [struct.pack("<HI", 3, len(xml.encode())), xml.encode()]
    for each in lines:
        parts.append(struct.pack("<H", 1008))
        each.serialize_into(parts.append)
    return b"".join(map(bytes, parts)) + struct.pack("<H", 4) * close


def spectrum(times=TIMES):
    """NAA, creatine and choline at 3 T."""
    return sum(amount * line(ppm, times, MEGAHERTZ) for ppm, amount in ((2.008, 1), (3.028, 0.8), (3.21, 0.6)))


def amounts(shape=(8, 6)):
    """A map (x, y) without any symmetry."""
    x, y = np.indices(shape)
    return 1 + 0.12 * x + 0.05 * y + 0.8 * ((x == 1) & (y == 4))


def fourier_sum(image, k):
    """The samples (n, ...) of an image (x, y, ...) at k (n, 2)."""
    x, y = (np.arange(size) - size // 2 for size in image.shape[:2])
    turns = np.multiply.outer(k[:, 0], x / len(x))[:, :, None] + np.multiply.outer(k[:, 1], y / len(y))[:, None]
    return np.tensordot(np.exp(-2j * np.pi * turns), image, 2)


def encode(image, sd=0.0, seed=0, counters=("segment", "kspace_encode_step_1"), **fields):
    """The phase-encoded lines of an image (x, y, [coils,] time), with noise of SD `sd` in the image."""
    places = np.argwhere(np.ones(image.shape[:2]))
    samples = fourier_sum(image, places - np.array(image.shape[:2]) // 2)
    samples += noise(samples.shape, seed) * sd * len(places) ** 0.5
    return [
        acquisition(np.atleast_2d(fids), **dict(zip(counters, place, strict=True)) | fields)
        for place, fids in zip(places.tolist(), samples, strict=True)
    ]


def distance(found, wanted):
    return np.linalg.norm(np.squeeze(found) - np.squeeze(wanted)) / np.linalg.norm(wanted)
