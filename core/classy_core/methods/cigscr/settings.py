"""CIGSCR's settings."""

from dataclasses import dataclass

from classy_core.settings import Settings, setting


@dataclass(frozen=True)
class CigscrSettings(Settings):
    n_clusters: int = setting(
        15,
        "Starting clusters",
        "How many clusters there are before any is added.",
        low=1,
        high=100,
        paper=10,
        primary=True,
        group="Clustering",
    )
    max_clusters: int = setting(
        40,
        "Most clusters",
        "Stop adding at this number, and classify with the clusters that passed.",
        low=1,
        high=250,
        primary=True,
        group="Clustering",
    )
    significance: float = setting(
        0.01,
        "Significance",
        "The risk of tying a cluster to a class by chance. Smaller values need more labels.",
        low=1e-12,
        high=0.5,
        paper=0.0001,
        primary=True,
        logarithmic=True,
        group="Association test",
    )
    leader: str = setting(
        "excess weight",
        "Leading class",
        "Test a cluster for the class with most weight above chance, or with the highest mean weight, "
        "which favours rare classes.",
        choices=("excess weight", "mean weight"),
        paper="mean weight",
        group="Association test",
    )
    fuzziness: float = setting(
        2.0,
        "Fuzziness",
        "The exponent p of the weights. Near 1 the clusters are hard; higher values make them softer.",
        low=1.1,
        high=4,
        paper=2.0,
        group="Clustering",
    )
    tolerance: float = setting(
        0.001,
        "Tolerance",
        "Clustering has settled when an iteration lowers the objective by less than this fraction.",
        low=1e-9,
        high=0.1,
        logarithmic=True,
        group="Clustering",
    )
    max_iterations: int = setting(
        50,
        "Most iterations",
        "The limit on iterations between two tests.",
        low=1,
        high=1000,
        group="Clustering",
    )
    fitted_pixels: int = setting(
        20_000,
        "Pixels fitted",
        "Centres are fitted on at most this many pixels. The tests use every label.",
        low=1000,
        high=10_000_000,
        logarithmic=True,
        group="Clustering",
    )


PRESETS = {
    "default": CigscrSettings(),
    "2009": CigscrSettings(n_clusters=10, significance=0.0001, leader="mean weight"),
}
