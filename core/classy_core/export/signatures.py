"""The clusters as a signature file of GRASS 8, for i.maxlik."""

from pathlib import Path

from classy_core.arrays import Ints
from classy_core.models.model import Model

# GRASS reads a description into a buffer of 100 bytes.
_LONGEST_NAME = 90


def write_signatures(path: Path, model: Model, pixels: Ints) -> None:
    """In the scene's bands, labelled band_1, band_2 and so on; `pixels` counts each cluster."""
    lines = [
        "1",
        f"#{model.method.title} clusters",
        " ".join(f"band_{i + 1}" for i in range(len(model.bands))),
    ]
    for cluster_id, count, mean, covariance in zip(
        model.snapshot.ids, pixels, model.means_, model.covariances_, strict=True
    ):
        name = " ".join(model.styles[cluster_id].name.split()).encode(errors="replace")[:_LONGEST_NAME]
        lines += [f"#{name.decode(errors='ignore')}", str(max(count, 1)), " ".join(map(repr, mean.tolist()))]
        lines += [" ".join(map(repr, row[: i + 1])) for i, row in enumerate(covariance.tolist())]
    path.write_text("\n".join(lines) + "\n", encoding="utf-8", newline="\n")
