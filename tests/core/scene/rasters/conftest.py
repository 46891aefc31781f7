import warnings

import numpy as np
import pytest
import rasterio
from rasterio.transform import Affine


@pytest.fixture
def cube():
    """(4, 40, 50) counts that no rule takes for fill."""
    return np.random.default_rng(0).integers(100, 4000, (4, 40, 50)).astype(np.uint16)


@pytest.fixture
def write(tmp_path):
    """Writes an array as a raster, by default a GeoTIFF in UTM with 30 m pixels."""

    def write(name, values, metres=30, origin=(500_000, 5_000_000), edit=None, **options):
        values = values.reshape(-1, *values.shape[-2:])
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        profile = {"crs": "EPSG:32633", "transform": Affine(metres, 0, origin[0], 0, -metres, origin[1])}
        profile |= dict(zip(("count", "height", "width"), values.shape, strict=True))
        if path.suffix == ".jp2":
            profile |= {"driver": "JP2OpenJPEG", "quality": 100, "reversible": True}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            with rasterio.open(
                path, "w", dtype=values.dtype, **{"driver": "GTiff", **profile, **options}
            ) as file:
                file.write(values)
                if edit:
                    edit(file)
        return path

    return write
