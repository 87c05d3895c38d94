"""Makers' own formats and tags, and files that say less than they should."""

# ruff: noqa: E501  (lines of XML)

import struct
from types import SimpleNamespace
from unittest import mock

import mrcfile
import numpy as np
import pytest
import shared_data
import tifffile
import zarr
from pylibCZIrw import czi

import pdefilters as pf

DATA = np.random.default_rng(0).integers(0, 250, (2, 3, 20, 30)).astype("u2")


@pytest.mark.parametrize(
    ("name", "series", "sizes", "step"),
    [
        ("rgb.czi", None, dict(Y=624, X=924, S=3), 1.08333),
        ("plane.lsm", None, dict(Y=512, X=512), 0.691888),
        ("wavelengths.lif", 0, dict(C=20, Y=64, X=64), 0.104814),
        ("wavelengths.lif", 2, dict(T=2, C=10, Z=11, Y=64, X=64), 0.104814),
        ("fei_sem.tif", None, dict(Y=471, X=512), 3.3724),
        ("imagej_z1.tif", None, dict(Z=6, Y=32, X=32), 0.1),
        ("positions/labeled_positions_NDTiffStack.tif", 2, dict(Y=512, X=512), 1),
    ],
)
def test_a_real_file(name, series, sizes, step):
    image = pf.io.read(shared_data.path(f"formats/vendor/{name}"), series=series)
    assert (image.sizes, image.spacing["X"], image.unit) == (sizes, pytest.approx(step, 1e-5), "µm")
    assert image.data.any()


def test_czi_with_scenes_tiles_and_optics(tmp_path):
    with czi.create_czi(str(path := tmp_path / "a.czi")) as file:
        for scene, c, z, x in np.ndindex(2, 2, 3, 2):
            tile = DATA[c, z, :, 15 * x : 15 * x + 15, None] + np.uint16(scene)
            place = (500 * scene + 15 * x - 40, 7)
            file.write(tile, place, dict(C=c, Z=z), "zstd1:", scene)
        file.write_metadata(
            channel_names={0: "DAPI", 1: "GFP"}, scale_x=1e-7, scale_y=1e-7, scale_z=5e-7
        )
    with czi.edit_czi(str(path)) as file, file.edit_session() as session:
        lens = "<Instrument><Objectives><Objective Id='O'><LensNA>1.4</LensNA><Immersion>Oil</Immersion>"
        xml = session.get_xml().replace(
            "</Information>", f"{lens}</Objective></Objectives></Instrument></Information>"
        )
        mode = "<AcquisitionMode>WideField</AcquisitionMode><EmissionWavelength>509</EmissionWavelength>"
        session.set_xml(xml.replace('Name="GFP">', f'Name="GFP">{mode}'))
    image = pf.io.read(path, series=1, lazy=True)
    assert (image.axes, image.channel_names) == ("CZYX", ("DAPI", "GFP"))
    assert image.spacing == dict(Z=0.5, Y=0.1, X=0.1)
    assert image.optics[1] == dict(
        model="widefield", lens_na=1.4, emission_wavelength=509, immersion="oil"
    )
    assert np.array_equal(image.data[:, 1:, 3:9, 10:20].compute(), DATA[:, 1:, 3:9, 10:20] + 1)


def test_colour_czi_has_red_first(tmp_path):
    colour = np.moveaxis(DATA[0], 0, 2).astype("u1")
    with czi.create_czi(str(tmp_path / "a.czi")) as file:
        file.write(colour[..., ::-1].copy())
    image = pf.io.read(tmp_path / "a.czi")
    assert (image.axes, image.channel_names) == ("YXS", ("red", "green", "blue"))
    assert np.array_equal(image.data, colour)


def test_lif(tmp_path):
    channels = "".join(
        f'<ChannelDescription DataType="0" ChannelTag="0" Resolution="16" Min="0" Max="1" Unit="" '
        f'NameOfMeasuredQuantity="" LUTName="{colour}" IsLUTInverted="0" BytesInc="{3600 * c}" BitInc="0"/>'
        for c, colour in enumerate(["Blue", "Red"])
    )
    axes = "".join(
        f'<DimensionDescription DimID="{i}" NumberOfElements="{n}" Origin="0" Length="{h * (n - 1)}e-7" '
        f'Unit="m" BitInc="0" BytesInc="{stride}"/>'
        for i, n, h, stride in [(1, 30, 1, 2), (2, 20, 1, 60), (3, 3, -5, 1200)]
    )
    xml = (
        '<LMSDataContainerHeader Version="2"><Element Name="file"><Children><Element Name="a"><Data><Image>'
        f"<ImageDescription><Channels>{channels}</Channels><Dimensions>{axes}</Dimensions></ImageDescription>"
        f'</Image></Data><Memory Size="{DATA.nbytes}" MemoryBlockID="M"/></Element></Children></Element>'
        "</LMSDataContainerHeader>"
    )
    head = struct.pack("<IIBI", 0x70, 5 + 2 * len(xml), 0x2A, len(xml)) + xml.encode("utf-16-le")
    block = struct.pack("<IIBQBI", 0x70, 16, 0x2A, DATA.nbytes, 0x2A, 1) + "M".encode("utf-16-le")
    (tmp_path / "a.lif").write_bytes(head + block + DATA.tobytes())
    image = pf.io.read(tmp_path / "a.lif")
    assert (image.axes, image.spacing) == ("CZYX", dict(Z=0.5, Y=0.1, X=0.1))
    assert image.channel_colours == ("#0000ff", "#ff0000")
    assert np.array_equal(image.data, DATA)


def test_nd2_through_a_stand_in_for_its_library(tmp_path, monkeypatch):
    from nd2 import structures

    frames = np.stack([DATA.swapaxes(0, 1) + position for position in range(2)])
    volume = SimpleNamespace(axesCalibration=(0.1, 0.1, 1.0), axesCalibrated=(True, True, False))
    lens = structures.Microscope(
        objectiveNumericalAperture=1.2,
        immersionRefractiveIndex=1.33,
        modalityFlags=["spinningDiskConfocal"],
    )
    each = [
        structures.ChannelMeta(name, 0, structures.Color(0, 255, 0), 520.0, 488.0) for name in "ab"
    ]
    file = mock.MagicMock(sizes=dict(P=2, Z=3, C=2, Y=20, X=30), dtype=DATA.dtype, experiment=[])
    file.metadata.channels = [
        SimpleNamespace(channel=own, volume=volume, microscope=lens) for own in each
    ]
    file.__enter__.return_value, file.read_frame = file, frames.reshape(6, 2, 20, 30).__getitem__
    monkeypatch.setattr("nd2.ND2File", lambda path: file)
    (tmp_path / "a.nd2").touch()
    image = pf.io.read(tmp_path / "a.nd2", series=1)
    assert np.array_equal(image.data, DATA + 1)
    assert (image.spacing, image.optics[0]["model"]) == (dict(Y=0.1, X=0.1), "confocal")


def olympus(size):
    """Return the tag's bytes, which point at their own place in the file."""
    head = struct.pack("<4s6x5h6x32sH", b"SIS0", 0, 0, 1, 0, 100, b"", 1)
    return (
        head
        + struct.pack("<hhI", 1, 1, 0)
        + struct.pack("<10xhdd8xd2x34s32s", -9, size, size, 1, b"", b"")
    )


@pytest.mark.parametrize(
    ("code", "content"),
    [
        (34682, b"[Scan]\r\nPixelWidth=2.5e-09\r\nPixelHeight=2.5e-09\r\n"),
        (34118, b"0\r\nAP_IMAGE_PIXEL_SIZE\r\nImage Pixel Size = 2.5 nm\r\n"),
        (34118, b"0\r\nAP_WIDTH\r\nWidth = 75 nm\r\n"),
        (33560, olympus(2.5)),
    ],
    ids=["FEI", "Zeiss", "Zeiss by width", "Olympus"],
)
def test_a_makers_pixel_size_counts_before_the_resolution(code, content, tmp_path):
    options = dict(
        resolution=(63, 63), metadata=None, extratags=[(code, 1, len(content), content, False)]
    )
    tifffile.imwrite(path := tmp_path / "a.tif", DATA[0, 0], **options)
    if code == 33560:
        raw = bytearray(path.read_bytes())
        struct.pack_into("<I", raw, raw.index(b"SIS0") + 64, raw.index(b"SIS0") + 68)
        path.write_bytes(raw)
    assert pf.io.read(path).voxel_size("nm")["X"] == pytest.approx(2.5)


@pytest.mark.parametrize(("version", "step"), [("1.54f", 1), ("1.11a", None)])
def test_imagej_leaves_out_a_step_of_one_and_a_script_an_unknown_one(version, step, tmp_path):
    described = dict(axes="ZYX", unit="um", ImageJ=version)
    tifffile.imwrite(
        tmp_path / "a.tif", DATA[0], imagej=True, resolution=(5, 5), metadata=described
    )
    assert pf.io.read(tmp_path / "a.tif").spacing.get("Z") == step


@pytest.mark.parametrize("master", ["s.companion.ome", "s0.ome.tif"])
def test_an_ome_set_whose_metadata_lie_in_another_file(master, tmp_path):
    start = '<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="urn:uuid:{}">'
    planes = "".join(
        f'<TiffData FirstZ="{z}" IFD="0" PlaneCount="1"><UUID FileName="s{z}.ome.tif">urn:uuid:{z}</UUID></TiffData>'
        for z in range(3)
    )
    whole = start.format(0 if master.endswith("tif") else 9) + (
        '<Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint16" SizeX="30" SizeY="20" '
        f'SizeZ="3" SizeC="1" SizeT="1" PhysicalSizeZ="2"><Channel ID="Channel:0"/>{planes}</Pixels></Image></OME>'
    )
    (tmp_path / "s.companion.ome").write_text(whole)
    for z in range(3):
        text = (
            whole
            if master == f"s{z}.ome.tif"
            else f'{start.format(z)}<BinaryOnly MetadataFile="{master}"/></OME>'
        )
        tifffile.imwrite(
            tmp_path / f"s{z}.ome.tif", DATA[0, z], description=text, metadata=None, ome=False
        )
    for name in ("s2.ome.tif", master, "."):
        image = pf.io.read(tmp_path / name)
        assert (image.spacing["Z"], image.data.tolist()) == (2, DATA[0].tolist())
    (tmp_path / master).unlink()
    with pytest.raises(ValueError, match=f"{master}, which is missing"):
        pf.io.read(tmp_path / "s2.ome.tif")


def test_an_unknown_codec_is_named(tmp_path):
    tifffile.imwrite(path := tmp_path / "a.tif", DATA[0, 0], compression="zlib")
    with tifffile.TiffFile(path, mode="r+") as file:
        file.pages[0].tags["Compression"].overwrite(34661)
    with pytest.raises(ValueError, match=r"a\.tif: it is compressed with the codec JBIG"):
        pf.io.read(path)


@pytest.mark.parametrize(("stated", "middle"), [(True, 128), (False, 128), (False, 0)])
def test_old_mrc_bytes(stated, middle, tmp_path):
    values = middle + DATA[0].astype(int) // 10 - 12
    with mrcfile.new(tmp_path / "a.mrc", values.astype("i1")) as file:
        file.header.nversion = 0
        file.header.dmin, file.header.dmax = values.min() * stated, values.max() * stated
    image = pf.io.read(tmp_path / "a.mrc")
    assert np.array_equal(image.data, values)
    assert any("look" in note for note in image.notes) != stated


def test_suspicious_files_get_a_note(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", DATA.reshape(12, 10, 30), imagej=True)
    assert "--axes ZYX" in pf.io.read(tmp_path / "a.tif").notes[0]
    assert "unnamed" not in str(pf.io.read(tmp_path / "a.tif", axes="ZYX").notes)
    group = zarr.open_group(tmp_path / "a.zarr", mode="w")
    group.create_array("0", data=DATA[0], dimension_names=list("tyx"))
    group.attrs["ome"] = dict(version="0.9", multiscales=[dict(datasets=[dict(path="0")])])
    image = pf.io.read(tmp_path / "a.zarr")
    assert (image.axes, "OME-Zarr 0.9" in image.notes[0]) == ("TYX", True)
