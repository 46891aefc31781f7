"""What was opened and how: enough to open the same scene again, here or in another process."""

import math
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

from classy_core.errors import InputError
from classy_core.notes import guess
from classy_core.serialization import decode, encode, stored

Ring = tuple[tuple[float, float], ...]

PIXEL_CRS = "pixels"
BAND_AXES = ("first", "middle", "last", "none")
# Raise it whenever a file that opened before would give other bands or values. See docs/formats.md.
READER_VERSION = 2
_MAX_VERTICES = 1_000_000
VECTOR_SUFFIXES = (".gpkg", ".shp", ".geojson", ".json", ".kml", ".kmz", ".gpx", ".zip")


@stored("polygons crs", files="", notes="")
@dataclass(frozen=True)
class Area:
    """An area of interest. A pixel is inside if its centre is."""

    polygons: tuple[tuple[Ring, ...], ...]
    """Each polygon is its outer ring, then its holes; a vertex is (x, y)."""
    crs: str | None = None
    """None for the scene's own coordinates; "pixels" for (column, row) of the uncropped scene."""
    files: tuple[str, ...] = field(default=(), compare=False)
    notes: tuple[str, ...] = field(default=(), compare=False)
    """The file that it was read from, if any, and what was guessed there. Neither is stored."""

    def __post_init__(self) -> None:
        try:
            polygons = tuple(
                tuple(tuple((float(x), float(y)) for x, y, *_ in ring) for ring in polygon)
                for polygon in self.polygons
            )
        except (TypeError, ValueError) as error:
            raise InputError("The area of interest is not made of (x, y) vertices.") from error
        rings = [ring for polygon in polygons for ring in polygon]
        if not rings or not all(polygons) or any(len(set(ring)) < 3 for ring in rings):
            raise InputError("The area of interest is empty. Give a rectangle, or three or more corners.")
        if sum(map(len, rings)) > _MAX_VERTICES:
            raise InputError(f"The area of interest has over {_MAX_VERTICES:,} vertices. Simplify it.")
        if not all(math.isfinite(x + y) for ring in rings for x, y in ring):
            raise InputError("The area of interest has a corner that is not a finite number. Correct it.")
        object.__setattr__(self, "polygons", polygons)

    @classmethod
    def rectangle(cls, left: float, bottom: float, right: float, top: float, crs: str | None = None) -> Self:
        return cls.polygon(((left, bottom), (right, bottom), (right, top), (left, top)), crs)

    @classmethod
    def polygon(cls, vertices: Any, crs: str | None = None) -> Self:
        return cls(((vertices,),), crs)

    @classmethod
    def window(cls, row: int, column: int, height: int, width: int) -> Self:
        return cls.rectangle(column, row, column + width, row + height, PIXEL_CRS)


@stored(
    "paths sample bands variables columns area mask_clouds nodata mask invert_mask mask_values scale offset "
    "band_axis encoding sun_elevations keep_empty_bands reader_version"
)
@dataclass(frozen=True)
class Source:
    """Files or a sample scene, with the options of `read_scene`. None leaves a choice to the reader."""

    paths: tuple[str, ...] = ()
    sample: str | None = None
    bands: tuple[int | str, ...] | None = None
    variables: tuple[str, ...] | None = None
    columns: tuple[int | str, ...] | None = None
    area: Area | None = None
    mask_clouds: bool = False
    nodata: float | None = None
    mask: str | None = None
    invert_mask: bool = False
    mask_values: tuple[float, ...] | None = None
    scale: float | None = None
    offset: float | None = None
    band_axis: str | None = None
    encoding: str | None = None
    sun_elevations: tuple[float | None, ...] | None = None
    """When a model is applied: for each band, the sun elevation to correct it to."""
    keep_empty_bands: bool = False
    """When a model is applied, since it needs all its bands."""
    reader_version: int = READER_VERSION
    """The rules by which the reader chooses. Stored work keeps its version, and so its pixels."""

    def __post_init__(self) -> None:
        if self.scale is not None and not (math.isfinite(self.scale) and self.scale):
            raise InputError(f"The scale must be a finite number other than 0, not {self.scale}.")
        if self.offset is not None and not math.isfinite(self.offset):
            raise InputError(f"The offset must be a finite number, not {self.offset}.")
        if self.band_axis not in (None, *BAND_AXES):
            raise InputError(f"The band axis must be one of {', '.join(BAND_AXES)}, not {self.band_axis!r}.")
        if self.mask is None and (self.invert_mask or self.mask_values):
            raise InputError("There is no mask to invert or to take values from. Give a mask file (--mask).")
        if not 1 <= self.reader_version <= READER_VERSION:
            raise InputError("The scene was read by a newer CLASSY, with other rules. Upgrade CLASSY.")

    @property
    def has_first_release_rules(self) -> bool:
        return self.reader_version == 1

    @property
    def has_raster_mask(self) -> bool:
        return self.mask is not None and not self.mask.lower().endswith(VECTOR_SUFFIXES)

    def without_location(self) -> Self:
        """The options that carry over to another scene: not the files, the area or the mask."""
        return replace(self, paths=(), area=None, mask=None, invert_mask=False, mask_values=None)

    def only_location(self) -> "Source":
        """The files, the area and the mask, with every other choice left to the reader."""
        source = Source(self.paths, self.sample, area=self.area)
        return replace(source, mask=self.mask, invert_mask=self.invert_mask, mask_values=self.mask_values)

    def to_json(self) -> dict[str, Any]:
        """Plain values, without the options that are not set."""
        record = encode(self).items()
        return {k: v for k, v in record if v is not None and (v is not False or k == "mask_clouds")}

    @classmethod
    def from_json(cls, record: Any) -> "Source":
        try:
            source = decode(cls, {"reader_version": 1} | record)
            if not all(isinstance(item, int | str) for item in (source.bands or ()) + (source.columns or ())):
                raise TypeError("a band is neither a name nor a number")
        except (AttributeError, KeyError, TypeError, ValueError, OverflowError) as error:
            raise InputError(
                f"The stored description of the scene is damaged ({error}). Open the scene's own files."
            ) from error
        return source


def existing_path(path: str | os.PathLike[str]) -> str:
    """The absolute path of a file or folder on this machine."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(
            f"Expected the path of a file, not a {type(path).__name__}. read_scene also takes one array."
        )
    text = os.fspath(path)
    if re.match(r"[A-Za-z][\w+.-]+://|/vsi[a-z0-9_]+[/?]", text):
        raise InputError(f"{text} is not a local file, and CLASSY never reaches the network. Download it.")
    text = os.path.abspath(os.path.expanduser(text))
    if not (os.path.isfile(text) or os.path.isdir(text)):
        raise InputError(f"{text} does not exist, or is not a file. Check the path.")
    return text


def parse_mask_values(text: str) -> tuple[float, ...]:
    """Numbers and ranges of whole numbers, with commas between: 4,5,10-12."""
    values: list[float] = []
    for word in map(str.strip, text.split(",")):
        if (ends := re.fullmatch(r"(\d{1,5})-(\d{1,5})", word)) and int(ends[1]) <= int(ends[2]):
            values += map(float, range(int(ends[1]), int(ends[2]) + 1))
        elif re.fullmatch(r"-?\d+(\.\d*)?(e[+-]?\d+)?", word):
            values.append(float(word))
        else:
            raise InputError(f"The mask values {text!r} are not a list of numbers. Write them as 4,5,10-12.")
    return tuple(values)


def network_server(path: str) -> str:
    """The server of a UNC path in any spelling, or the device of a device path; "" for a local path."""
    path = path.strip().replace("\\", "/").casefold()
    match = re.match(r"(?://[?.]/unc/|/\?\?/unc/|//[?.]/|/\?\?/|//+)([^/]*)", path)
    if match is None or (re.fullmatch("[a-z]:", match[1]) and ".." not in path):
        return ""
    return match[1] or path


def is_network_path(text: str, near: str = "") -> bool:
    """Whether a path that a file names is on a server, other than that of the path `near`.

    Windows connects to it, and sends the user's credentials, merely to see whether such a file exists.
    """
    return network_server(text) not in ("", network_server(near))


def relinked(source: Source, holder: str | os.PathLike[str], inputs: Sequence[str] = ()) -> Source:
    """A source that the file `holder` stores, with its files where they are now, or with the user's `inputs`.

    A stored path is followed to a server only if `holder` or one of `inputs` is on that server.
    """
    chosen = [os.path.abspath(path) for path in (holder, *inputs)]

    def found(path: str, remedy: str) -> str:
        is_remote = all(is_network_path(path, near) for near in chosen)
        # Either kind of slash, because the path may come from another system.
        name = path.replace("\\", "/").rpartition("/")[2]
        beside = [Path(near).parent / name for near in chosen]
        for file in beside if is_remote else (Path(chosen[0]).parent / path, *beside):
            if os.path.exists(file):
                return str(file)
        if is_remote:
            raise InputError(
                f"{holder} names {path}, on a network server, and opening a file never contacts another "
                f"computer. If you trust it, {remedy}."
            )
        return path

    paths = tuple(inputs) or tuple(
        found(path, "put both in one folder, or give it as the INPUT") for path in source.paths
    )
    mask = source.mask and found(source.mask, "put both in one folder")
    return replace(source, paths=paths, sample=None if inputs else source.sample, mask=mask)


def polygons_of(shape: dict[str, Any]) -> tuple[Any, ...]:
    """The polygons in a GeoJSON geometry, without the rings that have collapsed to one or two points."""
    if shape["type"] == "GeometryCollection":
        return tuple(polygon for part in shape["geometries"] for polygon in polygons_of(part))
    parts = {"Polygon": [shape.get("coordinates")], "MultiPolygon": shape.get("coordinates")}
    return tuple(
        tuple(filter(_has_three_corners, rings))
        for rings in parts.get(shape["type"]) or ()
        if rings and _has_three_corners(rings[0])
    )


def _has_three_corners(ring: Any) -> bool:
    return len({tuple(point[:2]) for point in ring}) > 2


def area_in_file(path: Path) -> Area:
    """The polygons of the first layer that has any."""
    from classy_core.scene.vectors import read_layers

    found = {}
    for layer in read_layers(path):
        shapes = (shape.__geo_interface__ for shape in layer.shapes if shape is not None)
        if polygons := tuple(polygon for shape in shapes for polygon in polygons_of(shape)):
            found[layer] = polygons
    if not found:
        raise InputError(f"{path} holds no polygon. An area of interest or a mask needs one.")
    first, *others = found
    text = f"{path.name} has {len(found)} layers of polygons, and only the first, {first.name}, is used."
    note = guess(text, "To use another, save it as a file of its own.", doubtful=True)
    return Area(found[first], first.crs, (str(path),), (note,) if others else ())
