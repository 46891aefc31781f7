"""Finding the bands that the user asks for."""

from collections.abc import Sequence

from classy_core.errors import InputError
from classy_core.scene.rasters.sensors import band_code
from classy_core.scene.scene import Band
from classy_core.tables.table import listed


def choose_bands(scene_name: str, offered: Sequence[Band], wanted: Sequence[int | str]) -> list[int]:
    """Indices in the order asked for. A code such as B4, or a word such as red, picks it on every date."""
    chosen: list[int] = []
    for item in wanted:
        found = _matches(offered, item)
        if not found:
            names = listed([band.name for band in offered], 16)
            remedy = f"Give a number from 1 to {len(offered)}, or a name: {names}."
            raise InputError(f"{scene_name} has no band {item}. {remedy}")
        chosen += found
    return list(dict.fromkeys(chosen))


def _matches(offered: Sequence[Band], item: int | str) -> list[int]:
    if isinstance(item, int):
        return [item - 1] if 1 <= item <= len(offered) else []
    text = item.strip().casefold()
    code = band_code(text)
    for matches in (
        lambda band: band.name == item,
        lambda band: band.name.casefold() == text,
        lambda band: code is not None and band.code == code,
        lambda band: (
            band.date == text or (not text.isdecimal() and band.name.casefold().endswith(" " + text))
        ),
    ):
        if found := [index for index, band in enumerate(offered) if matches(band)]:
            return found
    return _matches(offered, int(text)) if text.isdecimal() and len(text) < 10 else []
