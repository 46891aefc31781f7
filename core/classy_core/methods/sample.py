"""The pixels that a method is fitted on."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from classy_core.arrays import Floats, Ints

Derived = TypeVar("Derived")

LARGEST_SAMPLE = 5_000_000

_MOST_DERIVED = 8


@dataclass(frozen=True, eq=False)
class Sample:
    """Finite feature vectors in the scene's scan order, and what else is known about them."""

    pixels: Floats
    """(n, features), float64."""
    seed: int = 0
    positions: Ints | None = None
    """(n, 2) row and column in the scene."""
    labels: Ints | None = None
    """(n,) index into `class_names`; -1 is unlabelled."""
    class_names: tuple[str, ...] = ()
    feature_names: tuple[str, ...] = ()
    population: int | None = None
    """How many valid pixels the scene has; an estimate if it was not read whole."""
    _derived: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)

    @property
    def size(self) -> int:
        return self.pixels.shape[0]

    @property
    def dimensions(self) -> int:
        return self.pixels.shape[1]

    def random(self, *stream: int) -> np.random.Generator:
        """The generator for one place in the run, such as a step: no state needs to be carried."""
        return np.random.default_rng([self.seed, *stream])

    def derived(self, key: Hashable, build: Callable[[], Derived]) -> Derived:
        """Remember per-pixel arrays, which snapshots may not hold. `key` names all they depend on."""
        found = self._derived.pop(key, None)
        value = build() if found is None else found
        self._derived[key] = value
        for stale in list(self._derived)[:-_MOST_DERIVED]:
            self._derived.pop(stale, None)
        return value

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_derived": {}}
