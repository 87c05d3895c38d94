import imagecodecs
import numpy as np
import pydicom
import pytest
from pydicom import uid

import pdefilters as pf

DATA = np.random.default_rng(0).integers(0, 4000, (4, 10, 12), np.uint16)


def save(path, plane, height, syntax=None, **fields):
    header = pydicom.Dataset()
    header.SOPClassUID, header.SeriesInstanceUID = uid.CTImageStorage, "1.2.3"
    header.set_pixel_data(plane, "MONOCHROME2", 12)
    header.ImageOrientationPatient = [0, 1, 0, 0, 0, -1]  # sagittal: the normal is -x
    header.ImagePositionPatient, header.PixelSpacing = [-height, 20, 30], [0.5, 0.25]
    header.update(fields)
    if syntax:
        header.PixelData = pydicom.encaps.encapsulate([bytes(syntax[1](plane))])
        header.file_meta.TransferSyntaxUID = syntax[0]
    header.save_as(path, enforce_file_format=True)


def test_slices_are_sorted_by_position_and_each_rescaled_by_its_own_header(tmp_path):
    for z, name in enumerate("cadb"):
        save(
            tmp_path / name,
            DATA[z],
            3 * z,
            RescaleSlope=z + 1,
            RescaleIntercept=-1024,
            InstanceNumber=9 - z,
        )
    image = pf.io.read(tmp_path)
    assert np.array_equal(image.data, DATA * np.arange(1.0, 5)[:, None, None] - 1024)
    assert (image.spacing, image.notes) == (dict(Z=3, Y=0.5, X=0.25), ())
    assert image.affine @ (4, 2, 1, 1) == pytest.approx((3, -21, 29, 1))


def test_uneven_gaps_are_noted(tmp_path):
    for z, height in enumerate((0, 1, 2, 6)):
        save(tmp_path / f"{z}.dcm", DATA[z], height)
    image = pf.io.read(tmp_path)
    assert image.spacing["Z"] == 2
    assert "uneven, from 1 to 4 mm" in image.notes[0]


def test_two_series_need_a_choice(tmp_path):
    for z in range(4):
        save(
            tmp_path / f"{z}.dcm",
            DATA[z],
            z,
            SeriesInstanceUID=f"1.2.{z % 2}",
            SeriesNumber=z % 2 + 1,
        )
    with pytest.raises(ValueError, match=r"--series \(0: series 1, 2 images; 1: series 2"):
        pf.io.read(tmp_path)
    assert np.array_equal(pf.io.read(tmp_path, series=1).data, DATA[1::2])


def test_repeated_positions_are_time_points(tmp_path):
    for index in range(4):
        save(tmp_path / f"{9 - index}.dcm", DATA[index], index % 2, InstanceNumber=index)
    image = pf.io.read(tmp_path)
    assert image.axes == "TZYX"
    assert np.array_equal(image.data, DATA.reshape(2, 2, 10, 12))
    (tmp_path / "9.dcm").unlink()
    with pytest.raises(ValueError, match="more images than others"):
        pf.io.read(tmp_path)


@pytest.mark.parametrize("kept", [0, 100, 400, -20])
def test_a_truncated_slice_is_named_and_not_skipped(kept, tmp_path):
    for z in range(4):
        save(tmp_path / f"{z}.dcm", DATA[z], z)
    (tmp_path / "3.dcm").write_bytes((tmp_path / "3.dcm").read_bytes()[:kept])
    with pytest.raises(ValueError, match=r"3\.dcm is truncated"):
        pf.io.read(tmp_path)


@pytest.mark.parametrize(
    "syntax",
    [
        (uid.JPEGLSLossless, imagecodecs.jpegls_encode),
        (
            uid.JPEGLosslessSV1,
            lambda plane: imagecodecs.jpeg8_encode(plane, lossless=True, bitspersample=12),
        ),
    ],
)
def test_lossless_jpeg_needs_no_further_library(syntax, tmp_path):
    save(tmp_path / "a.dcm", DATA[0], 0, syntax)
    assert np.array_equal(pf.io.read(tmp_path / "a.dcm").data, DATA[0])
