"""Limits on input, far above real use. They are checked against headers, before anything is allocated."""

from classy_core.errors import InputError

MOST_SIDE = 1_000_000
MOST_PIXELS = 10_000_000_000
MOST_BANDS = 4096
MOST_FILES = 50_000
MOST_CHUNK_BYTES = 1 << 30
MOST_MATLAB_BYTES = 4 << 30
MOST_METADATA_BYTES = 32 << 20


def check_size(name: str, height: int, width: int, bands: int) -> None:
    if min(height, width, bands) < 1:
        raise InputError(f"{name} holds no pixels. Check that it is the right file.")
    if max(height, width) > MOST_SIDE or height * width > MOST_PIXELS:
        raise InputError(
            f"{name} declares {width:,} × {height:,} pixels; the limit is {MOST_SIDE:,} a side and "
            f"{MOST_PIXELS:,} in all. If its header is right, cut it into smaller scenes."
        )
    if bands > MOST_BANDS:
        raise InputError(
            f"{name} has {bands:,} bands; the limit is {MOST_BANDS:,}. Use fewer bands or dates."
        )
