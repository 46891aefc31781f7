"""A whole fit against the peers' searches for the number of clusters, and one iteration against theirs."""

import sys
from functools import partial
from statistics import median

import numpy as np
from sklearn.mixture import GaussianMixture
from threadpoolctl import threadpool_limits

from benchmarks.labelled_scenes import clustered_scenes
from benchmarks.peers import mclust_search, sklearn_search, timed
from classy_core import Classy
from classy_core.arrays import Floats
from classy_core.gaussian.em import e_step, m_step
from classy_core.gaussian.mixture import Mixture
from classy_core.parallel import single_threaded_blas
from classy_core.scene.simulation import random_mixture

_SCENES = ("Indian Pines", "Landsat 5")


def main(quick: bool = False) -> None:
    print("| Whole fit | Tool | Clusters | Seconds | Times ours |\n|---|---|---|---|---|")
    for scene in clustered_scenes(only_bundled=quick):
        if scene.name in _SCENES:
            # On matrices this small, scikit-learn is faster without its threads.
            with threadpool_limits(1):
                pixels = scene.prepared.sample.pixels[:: 10 if quick else 1]
                print_fits(scene.name, pixels, 3 if quick else 30)
    print()
    print_iteration(20_000 if quick else 1_000_000)


def print_fits(name: str, pixels: Floats, most: int) -> None:
    fits = [timed(partial(Classy(random_state=seed).fit, pixels)) for seed in range(5)]
    ours = median(seconds for _, seconds in fits)
    results = {
        "CLASSY, median of 5 seeds": (median(fit.n_components_ for fit, _ in fits), ours),
        f"scikit-learn, BIC over 1-{most}": timed(partial(sklearn_search, pixels, most)),
        f"mclust, BIC over 1-{most}": mclust_search(pixels, most),
    }
    for tool, result in results.items():
        figures = f"{result[0]} | {result[1]:.2f} | {result[1] / ours:.0f}" if result else "not installed | |"
        print(f"| {name}, {len(pixels):,} pixels | {tool} | {figures} |", flush=True)


def print_iteration(size: int) -> None:
    known = random_mixture(16, 6, size=size)
    print(f"| One iteration, {size:,} pixels, 6 bands, 16 clusters | Ours, ms | scikit-learn, ms | Ratio |")
    print("|---|---|---|---|")

    def iterate(pixels: Floats) -> Mixture:
        mixture = Mixture(known.weights, known.means, known.covariances)
        return m_step(mixture, e_step(mixture, pixels), np.zeros(6))

    def peer(pixels: Floats, iterations: int) -> float:
        start = {"weights_init": known.weights, "means_init": known.means, "init_params": "random_from_data"}
        model = GaussianMixture(
            16, max_iter=iterations, tol=0, precisions_init=np.linalg.inv(known.covariances), **start
        )
        return timed(partial(model.fit, pixels))[1]

    for pixels in (known.pixels, known.pixels.astype(np.float32)):
        with single_threaded_blas():
            ours = median(timed(partial(iterate, pixels))[1] for _ in range(15))
        # The difference leaves out scikit-learn's set-up and its closing E step.
        theirs = (peer(pixels, 7) - peer(pixels, 1)) / 6
        print(f"| {pixels.dtype} pixels | {1000 * ours:.0f} | {1000 * theirs:.0f} | {theirs / ours:.0f} |")


if __name__ == "__main__":
    main("--quick" in sys.argv)
