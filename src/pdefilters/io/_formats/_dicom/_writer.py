"""Writing a filtered series as DICOM: a file for each of the input's, with that file's header."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pydicom
from pydicom import uid

from .... import __version__
from ...._core.notes import InputError
from ...._core.types import AnyArray, Array, Tick
from ..._arrays._stored import Refusal, decoding, fetch
from ..._metadata import _record
from ..._output._staging import DICOM_NAME
from ..._output._writer import Writer, convert
from ._frames import CREATOR, GROUP, Source
from ._pixels import KEYWORDS

#: What describes the input's pixels, or their encoding.
_OUTDATED = (
    "SmallestImagePixelValue",
    "LargestImagePixelValue",
    "SmallestPixelValueInSeries",
    "LargestPixelValueInSeries",
    "IconImageSequence",
    "ModalityLUTSequence",
    "ExtendedOffsetTable",
    "ExtendedOffsetTableLengths",
    "EncapsulatedPixelDataValueTotalLength",
    "InstanceCreationDate",
    "InstanceCreationTime",
    "InstanceCreatorUID",
    *KEYWORDS,
    "DigitalSignaturesSequence",
    "DataSetTrailingPadding",
)
_PALETTE = slice(0x00281100, 0x00281300)
#: The modalities whose pixels may have a sign.
_SIGNED = ("CT", "MR", "PT", "NM", "OT")


class DicomWriter(Writer):
    """Keeps each file's rescale, so values stay in real units and are rounded to its steps."""

    title = "DICOM"
    holds = ("axes", "size", "unit", "origin", "rotation", "time")

    def arrange(self) -> str:
        image, header = self.image, self.header
        if header is None:
            raise InputError("only an image that was read from DICOM can be written as DICOM")
        if image.data.dtype == bool or not self.same_range:
            raise InputError(
                "DICOM holds values in the input's units, not a mask or scaled ones; write NIfTI"
            )
        alike = header.same_shape(image)
        if not (alike or image.data.shape == header.as_read.data.shape) or not header.same_place(
            image
        ):
            raise InputError(
                "a DICOM output keeps its input's shape, voxel size and place, which have changed; "
                "write NIfTI"
            )
        return str(header.as_read.axes) if alike else image.axes

    def save(self, path: Path, data: AnyArray, tick: Tick) -> None:
        assert self.header
        sources: Sequence[Source] = self.header.content
        counts = data.shape[: self.stored.index("Y")]

        def stored(number: int) -> Array:
            place = tuple(slice(i, i + 1) for i in np.unravel_index(number, counts or (1,)))
            values = fetch(
                data, (*place[: len(counts)], *[slice(None)] * (data.ndim - len(counts)))
            )
            slope, intercept = sources[number].scale
            return np.asarray((values[(0,) * len(counts)].astype(float) - intercept) / slope)

        files: dict[Path, list[int]] = {}
        lowest, highest = 0.0, 0.0
        for number, source in enumerate(sources):
            tick(0.3 * number / len(sources))
            files.setdefault(source.path, []).append(number)
            values = stored(number)
            values = values[np.isfinite(values)]
            lowest, highest = values.min(initial=lowest), values.max(initial=highest)
        if len(files) > 1:
            path.mkdir()
        series = uid.generate_uid(None)
        for done, (file, numbers) in enumerate(files.items()):
            tick(0.3 + 0.7 * done / len(files))
            with decoding(file), warnings.catch_warnings(action="ignore"):  # about text fields
                header = pydicom.dcmread(file, defer_size=1024, force=True)
                self._derive(header, series, first=not done)
                values = _assembled(header, [(sources[n], stored(n)) for n in numbers])
                self._store(header, values, signed=lowest < -0.5 and highest < 2**15 - 0.5)
            target = path / DICOM_NAME.format(done + 1) if len(files) > 1 else path
            with warnings.catch_warnings(action="ignore"):
                options = dict(implicit_vr=False, little_endian=True, force_encoding=True)
                pydicom.dcmwrite(target, header, **options)

    def _derive(self, header: Any, series: str, first: bool) -> None:
        """Make a header that of a new, derived series."""
        steps = (self.image.recipe or {}).get("steps", ())
        filters = ", ".join(str(step.get("filter")) for step in steps) or "copied"
        source = pydicom.Dataset()
        source.ReferencedSOPClassUID = header.SOPClassUID
        source.ReferencedSOPInstanceUID = header.get("SOPInstanceUID")
        header.SourceImageSequence = [source]
        header.SOPInstanceUID, header.SeriesInstanceUID = uid.generate_uid(None), series
        header.SeriesNumber = int(header.get("SeriesNumber") or 0) % 10**9 + 1000
        header.SeriesDescription = (
            f"{header.get('SeriesDescription') or ''}"[:40] + f" {filters}"[:24]
        )
        header.SeriesDescription = header.SeriesDescription.strip()
        earlier = header.get("DerivationDescription")
        header.DerivationDescription = "; ".join(
            filter(None, [earlier, f"pdefilters {__version__}: {filters}"])
        )[-1024:]
        enhanced = "SharedFunctionalGroupsSequence" in header  # which must stay PRIMARY
        kinds = np.ravel(header.get("ImageType") or ()).tolist()
        header.ImageType = ["DERIVED", "PRIMARY" if enhanced else "SECONDARY", *kinds[2:]]
        for element in header.iterall() if enhanced else ():
            if element.keyword == "FrameType":
                element.value = ["DERIVED", *element.value[1:]]
        if CREATOR in header.private_creators(GROUP) or first:
            block = header.private_block(GROUP, CREATOR, create=True)
            record = _record.dumps(self.image, self.stored).encode() * first
            block.add_new(1, "OB", record + b" " * (len(record) % 2))
        meta = header.file_meta = pydicom.dataset.FileMetaDataset()
        meta.MediaStorageSOPClassUID = header.SOPClassUID
        meta.MediaStorageSOPInstanceUID = header.SOPInstanceUID
        meta.TransferSyntaxUID, meta.FileMetaInformationGroupLength = uid.ExplicitVRLittleEndian, 0
        pydicom.dataset.validate_file_meta(meta)
        header.preamble = bytes(128)

    def _store(self, header: Any, values: Array, signed: bool) -> None:
        """Put stored values in a header, with as many bits and such a sign as they need."""
        keyword = next((name for name in KEYWORDS[1:] if name in header), "PixelData")
        table = (
            "ModalityLUTSequence" in header or header.PhotometricInterpretation == "PALETTE COLOR"
        )
        for name in _OUTDATED:
            header.pop(name, None)
        size = 2 if table else max(header.BitsAllocated // 8, 1)
        if keyword != "PixelData":
            header.add_new(
                keyword, "OF" if size == 4 else "OD", values.astype(f"<f{size}").tobytes()
            )
            return
        if values.ndim == 4:
            del header[_PALETTE]
            header.PhotometricInterpretation, header.SamplesPerPixel = "RGB", 3
            header.PlanarConfiguration = 0
        signed = signed and size > 1 and values.ndim == 3 and header.get("Modality") in _SIGNED
        signed = signed or bool(header.PixelRepresentation and not table)
        self.dtype = np.dtype(f"<{'i' if signed else 'u'}{size}")
        limits, finite = np.iinfo(self.dtype), values[np.isfinite(values)]
        # Each slice of a PET series has a slope that uses its whole range.
        if (
            "RescaleSlope" in header
            and not table
            and (excess := finite.max(initial=0) / limits.max) > 1
        ):
            slope = float(f"{float(header.RescaleSlope) * excess * 1.0001:.8g}")
            values, header.RescaleSlope = (
                values * (float(header.RescaleSlope) / slope),
                f"{slope:.8g}",
            )
        stored, clipped = convert(values, self.dtype)
        self.clipped += clipped
        room = 2 ** (header.BitsStored - signed)
        if (
            table
            or signed != header.PixelRepresentation
            or not -room <= stored.min() <= stored.max() < room
        ):
            header.BitsStored, header.HighBit = 8 * size, 8 * size - 1
        header.BitsAllocated, header.PixelRepresentation = 8 * size, int(signed)
        packed = stored.tobytes()
        header.add_new("PixelData", "OW" if size > 1 else "OB", packed + bytes(len(packed) % 2))


def _assembled(header: Any, frames: Sequence[tuple[Source, Array]]) -> Array:
    """Return all frames of a file, with the slices of a mosaic back in their places."""
    count = int(header.get("NumberOfFrames") or 1)
    if len({source.index for source, _ in frames}) != count:
        raise Refusal("it holds frames of other series too, so it cannot be rewritten; write NIfTI")
    values = np.zeros((count, header.Rows, header.Columns, *frames[0][1].shape[2:]))
    for source, own in frames:
        values[source.index][source.tile] = own
    return values
