"""Raw rasters whose header was saved with a byte-order mark, as Notepad does.

GDAL refuses such a header of ENVI's, and silently skips the first line of ESRI's, which gives the byte order.
"""

import codecs
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from html import escape

from rasterio.io import MemoryFile

from classy_core.scene.rasters.places import RAW_SUFFIXES, SIGNATURES, Place, header_of

_MARKS = (codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)


def has_mark(header: Place) -> bool:
    return header.head(3).startswith(_MARKS)


def marked_header(place: Place) -> Place | None:
    """ENVI also writes a header beside files that describe themselves, and those do not need it."""
    header = header_of(place) if place.suffix in RAW_SUFFIXES else None
    if header is None or not has_mark(header):
        return None
    return None if place.head(16).startswith(SIGNATURES) else header


@contextmanager
def with_plain_header(place: Place, header: Place) -> Iterator[str]:
    """GDAL's name for the data file as if a header in plain UTF-8 lay beside it. Open it before leaving.

    Both are "sparse" files in one folder in memory, which point to their contents and copy nothing.
    """
    stored = header.metadata()
    is_utf8 = stored.startswith(codecs.BOM_UTF8)
    text = stored[len(codecs.BOM_UTF8) :] if is_utf8 else stored.decode("utf-16", "replace").encode()
    folder = uuid.uuid4().hex
    with ExitStack() as files:

        def held(name: str, contents: bytes) -> str:
            return str(files.enter_context(MemoryFile(contents, dirname=folder, filename=name)).name)

        held("scene.hdr", _pointer(held("header", text + b"\n"), len(text) + 1))
        if projection := place.beside(place.stem + ".prj"):
            held("scene.prj", _pointer(projection.gdal_name, projection.size))
        # The suffix tells the driver of ESRI's rasters the interleave and the type.
        yield "/vsisparse/" + held("scene" + place.suffix, _pointer(place.gdal_name, place.size))


def _pointer(name: str, size: int) -> bytes:
    return (
        f'<VSISparseFile><Length>{size}</Length><SubfileRegion><Filename relative="0">{escape(name)}'
        "</Filename><DestinationOffset>0</DestinationOffset><SourceOffset>0</SourceOffset>"
        f"<RegionLength>{size}</RegionLength></SubfileRegion></VSISparseFile>"
    ).encode()
