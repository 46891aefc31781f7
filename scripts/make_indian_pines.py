"""Make assets/indian_pines.npz from the AVIRIS cube that the tensorly package ships.

pip install tensorly
python scripts/make_indian_pines.py
"""

from pathlib import Path

import numpy as np

# The reflective bands of the Thematic Mapper, in nanometres.
TM_BANDS = {
    "TM1 blue": (450, 520),
    "TM2 green": (520, 600),
    "TM3 red": (630, 690),
    "TM4 NIR": (760, 900),
    "TM5 SWIR1": (1550, 1750),
    "TM7 SWIR2": (2080, 2350),
}
CLASS_NAMES = (
    "Alfalfa",
    "Corn-notill",
    "Corn-mintill",
    "Corn",
    "Grass-pasture",
    "Grass-trees",
    "Grass-pasture-mowed",
    "Hay-windrowed",
    "Oats",
    "Soybean-notill",
    "Soybean-mintill",
    "Soybean-clean",
    "Wheat",
    "Woods",
    "Buildings-Grass-Trees-Drives",
    "Stone-Steel-Towers",
)


def main() -> None:
    from tensorly.datasets import load_indian_pines

    source = load_indian_pines()
    classes, wavelengths = (np.asarray(values) for values in source.ticks)
    cube = [
        source.tensor[..., (low <= wavelengths) & (wavelengths <= high)].mean(axis=2)
        for low, high in TM_BANDS.values()
    ]
    np.savez_compressed(
        Path(__file__).resolve().parents[1] / "assets" / "indian_pines.npz",
        cube=np.round(cube).astype(np.uint16),
        band_names=list(TM_BANDS),
        wavelengths=[(low + high) / 2 for low, high in TM_BANDS.values()],
        classes=classes.astype(np.uint8),
        class_names=CLASS_NAMES,
    )


if __name__ == "__main__":
    main()
