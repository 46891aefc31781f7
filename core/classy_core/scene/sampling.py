"""Choosing the pixels that a method is fitted on."""

import numpy as np

from classy_core.arrays import Floats, Ints
from classy_core.methods.sample import Sample
from classy_core.progress import Progress, silent
from classy_core.scene.scene import Scene, valid_pixels


def sample_pixels(scene: Scene, size: int = 25_000, seed: int = 0, progress: Progress = silent) -> Sample:
    pixels, valid = valid_pixels(scene.read())
    kept = np.sort(np.random.default_rng(seed).permutation(len(pixels))[:size])
    names = tuple(band.name for band in scene.bands)
    return Sample(
        pixels[kept].astype(float),
        seed,
        np.argwhere(valid)[kept],
        feature_names=names,
        population=len(pixels),
    )


def sample_tiles(scene: Scene, size: int = 250_000, seed: int = 0, progress: Progress = silent) -> Sample:
    return sample_pixels(scene, size, seed, progress)


def values_at(scene: Scene, positions: Ints, progress: Progress = silent) -> Floats:
    return scene.read_at(positions, progress)
