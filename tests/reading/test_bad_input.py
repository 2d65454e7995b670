"""Bad input gets one message that names the cause."""

import gzip
import struct

import h5py
import nibabel
import numpy as np
import pytest

from recon import InputError
from tests.scans import (
    DWELL,
    MEGAHERTZ,
    NOISE,
    WATER,
    acquisition,
    amounts,
    encode,
    header,
    noise,
    parameters,
    reconstruct,
    spectrum,
    stream,
    write_mrd,
    write_nifti,
)

IMAGE = amounts()[..., None] * spectrum()
XML = header((8, 6, 1))


@pytest.fixture
def scan(tmp_path):
    return write_mrd(tmp_path / "good.h5", XML, encode(IMAGE, 0.01))


@pytest.mark.parametrize(
    "name, content, words",
    [
        ("empty.h5", b"", "is empty"),
        ("notes.h5", b"some text\n" * 50, "is not MRD"),
        ("meas.dat", struct.pack("<II", 0, 2) + bytes(500), "siemens_to_ismrmrd"),
        ("meas_vb", struct.pack("<II", 3000, 5) + b"Config\0" + bytes(500), "siemens_to_ismrmrd"),
        ("image.ima", bytes(128) + b"DICM" + bytes(50), "DICOM.*spec2nii"),
        ("fid", b"\x07\x31" * 400, "Bruker.*spec2nii"),
        ("scan.h5.gz", gzip.compress(b"\x89HDF\r\n\x1a\n", mtime=0), "Unpack"),
    ],
)
def test_files_of_other_kinds(tmp_path, name, content, words):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=words):
        reconstruct(tmp_path / name)


def test_missing_files_folders_and_other_hdf5(tmp_path):
    with h5py.File(tmp_path / "other.h5", "w") as file:
        file["numbers"] = np.arange(5)
    for path, words in ("none.h5", "No such file"), (".", "is a folder"), ("other.h5", "HDF5, but not MRD"):
        with pytest.raises(InputError, match=words):
            reconstruct(tmp_path / path)


@pytest.mark.parametrize("share", [0.003, 0.2, 0.6, 0.97])
def test_cut_files(tmp_path, scan, share):
    nifti = write_nifti(tmp_path / "scan.nii.gz", IMAGE[:, :, None] + noise((8, 6, 1, 256)), DWELL, MEGAHERTZ)
    for content in scan.read_bytes(), stream(XML, encode(IMAGE, 0.01)), nifti.read_bytes():
        (tmp_path / "cut").write_bytes(content[: int(share * len(content))])
        with pytest.raises(InputError, match="cut off"):
            reconstruct(tmp_path / "cut")


def test_a_stream_that_ends_between_lines_is_used_only_on_request(tmp_path):
    (tmp_path / "cut").write_bytes(stream(XML, encode(IMAGE, 0.01)[:36], close=False))
    with pytest.raises(InputError, match="accept_cut"):
        reconstruct(tmp_path / "cut")
    warnings = reconstruct(tmp_path / "cut", accept_cut=True).diagnostics["warnings"]
    assert any("no close message" in warning for warning in warnings)


def with_value(value):
    lines = encode(IMAGE, 0.01)
    lines[7].data[0, 3] = value
    return lines


def imaging():
    return [acquisition(noise((2, 128), row), kspace_encode_step_1=row, center_sample=64) for row in range(64)]


@pytest.mark.parametrize(
    "xml, lines, words",
    [
        (XML, lambda: with_value(np.nan), "Acquisition 7 holds NaNs"),
        (XML, lambda: with_value(np.inf), "infinities"),
        (XML, lambda: encode(0 * IMAGE), "only zeros"),
        (XML, lambda: [acquisition(noise((1, 64)), flags=NOISE)], "only noise"),
        (XML, lambda: encode(IMAGE, flags=WATER), "only a water reference"),
        (XML, list, "no acquisitions"),
        (header((64, 64, 1)), imaging, "imaging data"),
        (header((4, 6, 1)), lambda: encode(IMAGE), "set matrix"),
        (XML, lambda: encode(IMAGE) + encode(IMAGE[..., :99], average=1), "FIDs differ"),
        (XML, lambda: [*encode(IMAGE), acquisition(noise((2, 256)))], "coils"),
        (XML, lambda: encode(IMAGE, sample_time_us=0), "sample_time_us"),
        (XML, lambda: encode(IMAGE, discard_pre=300), "discard_pre"),
        (XML, lambda: encode(IMAGE, phase_dir=(1, 0, 0)), "not orthogonal"),
        (XML[:-30], lambda: encode(IMAGE), "not valid XML"),
        (header((8, 6, 1), megahertz=0), lambda: encode(IMAGE), "Set frequency"),
        (header((8, 6, 1), tesla=9.4, megahertz=250), lambda: encode(IMAGE), "Set nucleus"),
        (header((8, 6, 1), extra=parameters(rank="many")), lambda: encode(IMAGE), "rank cannot be"),
        (header((60000, 60000, 60000)), lambda: encode(IMAGE), "limits are"),
        (header(("eight", 6, 1)), lambda: encode(IMAGE), "not a number"),
    ],
)
def test_unusable_scans(tmp_path, xml, lines, words):
    with pytest.raises(InputError, match=words):
        reconstruct(write_mrd(tmp_path / "scan.h5", xml, lines()))


def test_a_scan_too_large_for_the_memory(scan):
    with pytest.raises(InputError, match="max_memory_gib"):
        reconstruct(scan, max_memory_gib=1e-5)


def test_two_measurements_need_a_choice(scan):
    with pytest.raises(InputError, match="group=NAME"):
        reconstruct(write_mrd(scan, XML, encode(IMAGE), "second"))


@pytest.mark.parametrize(
    "xml, lines, words",
    [
        (XML, lambda: encode(np.stack([IMAGE, IMAGE], axis=2)), "2 coils, not 1"),
        (XML, lambda: encode(IMAGE, position=(0, 0, 40)), "lies elsewhere"),
        (header((8, 6, 1), (200, 120, 15)), lambda: encode(IMAGE), "field of view"),
        (header((8, 6, 1), megahertz=297), lambda: encode(IMAGE), "frequency"),
    ],
)
def test_references_that_do_not_fit(tmp_path, scan, xml, lines, words):
    with pytest.raises(InputError, match=f"reference does not fit.*{words}"):
        reconstruct(scan, write_mrd(tmp_path / "water.h5", xml, lines()))


def test_masks_that_do_not_fit(tmp_path, scan):
    affine = reconstruct(scan, method="none").affine
    for values, place, words in (
        (np.ones((8, 5, 1)), affine, "shape"),
        (np.zeros((8, 6, 1)), affine, "is empty"),
        (np.full((8, 6, 1), np.nan), affine, "NaNs"),
        (np.ones((8, 6, 1)), affine + 30 * np.eye(4, k=3), "lies elsewhere"),
    ):
        nibabel.Nifti1Image(values, place).to_filename(tmp_path / "mask.nii")
        with pytest.raises(InputError, match=words):
            reconstruct(scan, mask=tmp_path / "mask.nii")


def test_nifti_that_is_no_spectroscopy(tmp_path):
    nibabel.Nifti1Image(np.ones((4, 4, 4)), np.eye(4)).to_filename(tmp_path / "t1.nii")
    with pytest.raises(InputError, match="not NIfTI-MRS"):
        reconstruct(tmp_path / "t1.nii")
    with pytest.raises(InputError, match="NaNs"):
        reconstruct(write_nifti(tmp_path / "nan.nii", IMAGE[:, :, None] * np.nan, DWELL, MEGAHERTZ))
