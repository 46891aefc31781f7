"""Choosing among the variables of a NetCDF, HDF or MATLAB file."""

from collections.abc import Sequence

from classy_core.errors import InputError
from classy_core.tables.table import listed


def chosen_variables(
    file: object, present: Sequence[str], default: Sequence[str], wanted: Sequence[str] | None
) -> tuple[tuple[str, ...], list[str]]:
    """The variables to read, and a note if the reader left some out."""
    if not wanted:
        others = [name for name in present if name not in default]
        return tuple(default), [f"Variables left out: {listed(others, 8)}."] if others else []
    folded = {name.casefold(): name for name in present}
    for name in wanted:
        if name.casefold() not in folded:
            raise InputError(f"{file} has no variable {name}. Choose from: {listed(present, 40)}.")
    return tuple(dict.fromkeys(name if name in present else folded[name.casefold()] for name in wanted)), []
