"""The other tools, each given the same pixels and its own defaults."""

import os
import shutil
import subprocess
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import numpy as np
import rasterio
from sklearn.exceptions import ConvergenceWarning
from sklearn.mixture import BayesianGaussianMixture, GaussianMixture

from classy_core.arrays import Floats
from classy_core.gaussian.mixture import Mixture

Result = TypeVar("Result")

warnings.filterwarnings("ignore", category=ConvergenceWarning)
warnings.filterwarnings("ignore", category=rasterio.errors.NotGeoreferencedWarning)

# Full covariances only, like CLASSY. mclust's default also tries 13 constrained families, far more slowly.
_MCLUST = """
    suppressMessages(library(mclust)); set.seed(0); x <- as.matrix(read.table("pixels.txt"))
    took <- system.time(bic <- mclustBIC(x, G = 1:{most}, modelNames = "VVV", verbose = FALSE))
    cat(which.max(bic[, 1]), took[["elapsed"]])
"""
_I_CLUSTER = """
    r.in.gdal -o input=pixels.tif output=band
    g.region raster=band.1
    i.group group=scene subgroup=all input=$(seq -s, -f band.%g {bands})
    i.cluster group=scene subgroup=all signaturefile=found classes={clusters} sample=1,1
"""


def timed(work: Callable[[], Result]) -> tuple[Result, float]:
    started = time.perf_counter()
    return work(), time.perf_counter() - started


def sklearn_search(pixels: Floats, most: int) -> int:
    fits = (GaussianMixture(k, random_state=0).fit(pixels) for k in range(1, most + 1))
    return min(fits, key=lambda fit: fit.bic(pixels)).n_components


def bayesian_count(pixels: Floats, most: int) -> int:
    """Components that keep more than 1% of the weight."""
    fit = BayesianGaussianMixture(n_components=most, max_iter=500, random_state=0).fit(pixels)
    return int((fit.weights_ > 0.01).sum())


def mclust_search(pixels: Floats, most: int) -> tuple[int, float] | None:
    """Clusters and seconds, without R's start; None if mclust is not installed."""
    if not shutil.which("Rscript"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder, "pixels.txt"), pixels)
        done = subprocess.run(
            ["Rscript", "-e", _MCLUST.format(most=most)], cwd=folder, capture_output=True, text=True
        )
    if "no package called" in done.stderr:
        return None
    done.check_returncode()
    count, seconds = done.stdout.split()
    return int(count), float(seconds)


def grass_clusters(pixels: Floats, clusters: int) -> Mixture | None:
    """i.cluster's signatures, weighted by their pixel counts; None without GRASS. It may merge some."""
    if not shutil.which("grass"):
        return None
    d = pixels.shape[1]
    # One scale for all bands keeps distances as they are and the printed signatures precise.
    scale = 1000 / pixels.std(axis=0).max()
    cube = (scale * pixels[: len(pixels) // 100 * 100]).T.reshape(d, -1, 100)
    with tempfile.TemporaryDirectory() as folder:
        with rasterio.open(
            Path(folder, "pixels.tif"), "w", "GTiff", 100, cube.shape[1], d, dtype="float64"
        ) as file:
            file.write(cube)
        script = _I_CLUSTER.format(clusters=clusters, bands=d)
        command = ["grass", "-c", "XY", f"{folder}/location", "--exec", "sh", "-ec", script]
        subprocess.run(
            command, cwd=folder, env={**os.environ, "HOME": folder}, check=True, capture_output=True
        )
        text = Path(folder, "location/PERMANENT/signatures/sig/found/sig").read_text()
    signatures = np.array([block.split("\n", 1)[1].split() for block in text.split("#")[2:]], float)
    covariances = np.zeros((len(signatures), d, d))
    rows, columns = np.tril_indices(d)
    covariances[:, rows, columns] = covariances[:, columns, rows] = signatures[:, d + 1 :]
    covariances += np.eye(d) * (1e-3 + np.maximum(-np.linalg.eigvalsh(covariances)[:, :1, None], 0))
    counts = signatures[:, 0]
    return Mixture(counts / counts.sum(), signatures[:, 1 : d + 1] / scale, covariances / scale**2)
