"""The map of groups, made with no labels, against the ground truth and the peers; and its suggested names.

Scores are over all labelled pixels. The peers get the same sample in the same features.
"""

import dataclasses
import itertools
import os
import re
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy import ndimage
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_mutual_info_score, adjusted_rand_score
from sklearn.mixture import GaussianMixture

from benchmarks.labelled_scenes import labelled_scenes
from benchmarks.peers import grass_clusters
from benchmarks.simulated_scenes import ROAD, WATER, roads_and_ponds, suburb
from classy_core import Classy
from classy_core.arrays import Floats, Ints
from classy_core.gaussian.mixture import Mixture
from classy_core.grouping.hierarchy import build_hierarchy
from classy_core.grouping.mapper import GroupMapper
from classy_core.grouping.released import merge_by_dips
from classy_core.grouping.spectra import appearance_of
from classy_core.parallel import single_threaded_blas
from classy_core.pipeline.classify import hierarchy_of
from classy_core.pipeline.config import RunConfig
from classy_core.pipeline.fit import fit
from classy_core.pipeline.prepare import prepare
from classy_core.scene.samples import load_sample
from classy_core.scene.scene import ArrayScene, Band, Scene

# These scenes, and these seeds of the simulated ones, were kept out of the development.
_HELD_OUT = ("Uzbekistan crops", "Salinas-A")
_UNSEEN_SEEDS = (21, 22, 23)
_OURS, _FILTERED = "CLASSY groups", "k-means, majority filter"
_SENTINEL_2 = (443, 492, 560, 665, 704, 740, 783, 833, 865, 945, 1374, 1614, 2202)
# Which suggestions are right for which classes (model-labelled). Indian Pines' row crops have just been sown.
_RIGHT_NAMES = {
    "water": "water",
    "forest|Woods": "dense vegetation|vegetation",
    "Grass-.*|Alfalfa|Hay.*|Oats|Wheat|grassland|schrubland": ".*vegetation",
    "Corn.*|Soybean.*|dryout": "bare or built|sparse vegetation",
    "village|artificial surface|Stone.*": "bare or built",
    "cleared|fallen_dry": "vegetation|sparse vegetation|bare or built",
    "Buildings.*|cultivated land": ".*vegetation|bare or built",
}


@dataclass(frozen=True, eq=False)
class Case:
    name: str
    scene: Scene
    classes: Ints
    """(height, width), -1 for unlabelled."""
    class_names: tuple[str, ...] = ()

    @property
    def count(self) -> int:
        return len(np.unique(self.classes[self.classes >= 0]))


class Fitted:
    """One default run on a scene."""

    def __init__(self, scene: Scene, seed: int) -> None:
        config = RunConfig.create("classy", seed=seed)
        self.prepared = prepared = prepare(scene, config)
        self.snapshot = fit(prepared, config).latest.snapshot
        self.hierarchy = hierarchy_of(prepared, config.method, self.snapshot)
        self.features = prepared.feature_scene.read()

    def groups(self, count: int | None = None, strength: float = 1) -> Ints:
        mixture, indices = self.snapshot.mixture, self.hierarchy.cut(count).indices(self.snapshot.ids)
        return GroupMapper(mixture, mixture, indices, strength).classify(self.features)[1]

    @cached_property
    def clusters(self) -> Ints:
        return self.mapped(self.snapshot.mixture.assign)

    def mapped(self, predict: Callable[[Floats], Ints]) -> Ints:
        pixels = self.features.reshape(len(self.features), -1).T.astype(np.float64)
        return predict(pixels).reshape(self.features.shape[1:])

    def peers(self, count: int) -> dict[str, Ints]:
        pixels, seed = self.prepared.sample.pixels, self.prepared.sample.seed
        maps = {"k-means": self.mapped(KMeans(count, random_state=seed).fit(pixels).predict)}
        maps[_FILTERED] = majority_filter(maps["k-means"])
        maps["scikit-learn's mixture"] = self.mapped(
            GaussianMixture(count, random_state=seed).fit(pixels).predict
        )
        maps["scikit-learn's mixture, majority filter"] = majority_filter(maps["scikit-learn's mixture"])
        if found := grass_clusters(pixels, count):
            # i.maxlik gives every signature the same prior.
            equal = Mixture(np.full(len(found), 1 / len(found)), found.means, found.covariances)
            maps["GRASS i.cluster and i.maxlik"] = self.mapped(equal.assign)
        return maps


def majority_filter(labels: Ints, side: int = 5) -> Ints:
    layers = (labels == np.arange(labels.max() + 1)[:, None, None]).astype(np.float32)
    return (ndimage.uniform_filter(layers, (1, side, side)) + 1e-3 * layers).argmax(axis=0)


def purity(classes: Ints, labels: Ints) -> float:
    """The share of pixels that are in their group's commonest class."""
    table = np.zeros((labels.max() + 1, classes.max() + 1))
    np.add.at(table, (labels, classes), 1)
    return float(table.max(axis=1).sum() / len(labels))


def scores(case: Case, maps: list[Ints]) -> list[float]:
    """Adjusted mutual information, purity, agreement on labelled and on all pixels, groups, their range."""
    known = case.classes >= 0
    classes, pairs = case.classes[known], list(itertools.combinations(maps, 2))
    counts = [len(np.unique(labels)) for labels in maps]
    figures = [
        np.mean([adjusted_mutual_info_score(classes, labels[known]) for labels in maps]),
        np.mean([purity(classes, labels[known]) for labels in maps]),
        np.mean([adjusted_rand_score(a[known], b[known]) for a, b in pairs]),
        np.mean([adjusted_rand_score(a.ravel(), b.ravel()) for a, b in pairs]),
        np.mean(counts),
        np.ptp(counts),
    ]
    return list(np.array(figures, float))


def compare(case: Case, fits: list[Fitted]) -> dict[str, list[float]]:
    maps: dict[str, list[Ints]] = defaultdict(list)
    for run in fits:
        maps[_OURS].append(run.groups(case.count))
        maps["CLASSY groups, not smoothed"].append(run.groups(case.count, 0))
        maps["Version 1 groups"].append(merge_by_dips(run.snapshot.mixture).groups(case.count)[run.clusters])
        for tool, labels in run.peers(case.count).items():
            maps[tool].append(labels)
        maps["Suggested"].append(run.groups())
        told = KMeans(run.hierarchy.suggested, random_state=run.prepared.sample.seed)
        maps["Filtered k-means, told that count"].append(
            majority_filter(run.mapped(told.fit(run.prepared.sample.pixels).predict))
        )
        maps["All clusters"].append(run.clusters)
    return {tool: scores(case, found) for tool, found in maps.items()}


def print_scores(results: dict[str, dict[str, list[float]]], real: list[str]) -> None:
    for title, names in (("All real scenes", real), ("Held out", [n for n in real if n in _HELD_OUT])):
        if names:
            print(f"\n| {title} | AMI | Purity | Agreement | On all pixels | Groups | Range |\n{'|---' * 7}|")
            for tool in results[names[0]]:
                means = np.mean([results[name][tool] for name in names], axis=0)
                print(
                    f"| {tool} | {means[0]:.3f} | {means[1]:.3f} | {means[2]:.2f} | {means[3]:.2f} ", end=""
                )
                print(f"| {means[4]:.1f} | {means[5]:.1f} |")
    print(
        "\n| Scene | AMI | Purity | Filtered k-means | Agreement | Suggested | Purity | Agreement | Range |"
    )
    print(f"{'|---' * 9}|")
    for name, result in results.items():
        ours, suggested = result[_OURS], result["Suggested"]
        print(
            f"| {name} | {ours[0]:.2f} | {ours[1]:.2f} | {result[_FILTERED][1]:.2f} | {ours[2]:.2f} ", end=""
        )
        print(f"| {suggested[4]:.1f} | {suggested[1]:.2f} | {suggested[2]:.2f} | {suggested[5]:.0f} |")


def print_names(case: Case, run: Fitted) -> None:
    """Slovenia's files state no wavelengths, so it is given those of Sentinel-2 here."""
    sample = run.prepared.grouping_sample()
    if case.name == "Slovenia":
        bands = tuple(Band(str(nm), float(nm)) for nm in _SENTINEL_2 * 3)
        appearance = appearance_of(ArrayScene("", case.scene.read(), bands), run.prepared.band_pixels)
        sample = dataclasses.replace(sample, appearance=appearance)
    grouping = build_hierarchy(run.snapshot, run.snapshot.mixture, sample).cut()
    known = case.classes >= 0
    suggested = np.array([group.suggestion for group in grouping.groups])[run.groups()[known]]
    right = np.zeros(len(suggested), bool)
    for (index, name), (classes, names) in itertools.product(
        enumerate(case.class_names), _RIGHT_NAMES.items()
    ):
        if re.fullmatch(classes, name):
            fitting = [text for text in set(suggested) if re.fullmatch(names, text)]
            right |= (case.classes[known] == index) & np.isin(suggested, fitting)
    named = sum(bool(group.suggestion) for group in grouping.groups)
    share = f"{right[suggested != ''].mean():.1%}" if (suggested != "").any() else ""
    print(f"| {case.name} | {named} of {len(grouping)} | {(suggested != '').mean():.0%} | {share} |")


def print_thin_features(seeds: tuple[int, ...]) -> None:
    """The share of a cover's pixels that lie in groups of which that cover is the majority."""
    print("\n| Blur | Map | Roads | Stream and ponds |\n|---|---|---|---|")
    for blur in (0, 0.45):
        kept = defaultdict(list)
        for made in (roads_and_ponds(seed, blur) for seed in seeds):
            run = Fitted(made.scene, 0)
            maps = {_OURS: run.groups(), _FILTERED: run.peers(run.hierarchy.suggested)[_FILTERED]}
            for (tool, labels), cover in itertools.product(maps.items(), (ROAD, WATER)):
                inside = made.materials == cover
                own = np.bincount(labels.ravel(), inside.ravel()) > np.bincount(labels.ravel()) / 2
                kept[tool, cover].append(own[labels[inside]].mean())
        for tool in (_OURS, _FILTERED):
            print(f"| {blur} | {tool} | {np.mean(kept[tool, ROAD]):.1%} | {np.mean(kept[tool, WATER]):.1%} |")


def print_tables(root: Path) -> None:
    print("\n| Points | Classes | Clusters | Suggested | AMI at the true count | Version 1 | k-means |")
    print(f"{'|---' * 7}|")
    sets = {
        name.upper(): [np.loadtxt(root / f"mixtures/{name}.{part}.gz") for part in ("data", "labels0")]
        for name in ("s1", "s3")
    }
    statlog = np.vstack([np.loadtxt(path) for path in sorted(root.glob("statlog-landsat/sat.t??"))])
    for name, (points, classes) in {**sets, "Statlog": (statlog[:, 16:20], statlog[:, 36])}.items():
        model, count = Classy().fit(points), len(set(classes))
        dips = merge_by_dips(Mixture(model.weights_, model.means_, model.covariances_))
        labels = [model.groups(count)[model.labels_], dips.groups(count)[model.labels_]]
        labels.append(KMeans(count, random_state=0).fit_predict(points))
        figures = " | ".join(f"{adjusted_mutual_info_score(classes, found):.2f}" for found in labels)
        print(f"| {name} | {count} | {model.n_components_} | {model.groups().max() + 1} | {figures} |")


def print_speed(run: Fitted) -> None:
    features, mixture = np.tile(run.features, (1, 7, 7)), run.snapshot.mixture
    indices = run.hierarchy.cut().indices(run.snapshot.ids)
    print("\n| A million pixels | CPU seconds |\n|---|---|")
    for title, mapper in {
        "Clusters and groups, not smoothed": GroupMapper(mixture, mixture, indices, 0),
        "Smoothed": GroupMapper(mixture, mixture, indices),
        "Smoothed, with a minimum unit of 11 pixels": GroupMapper(mixture, mixture, indices, min_pixels=11),
    }.items():
        seconds = []
        for _ in range(3):
            started = time.process_time()
            mapper.classify(features)
            seconds.append(time.process_time() - started)
        print(f"| {title} | {min(seconds) / features[0].size * 1e6:.2f} |")


def real_cases(quick: bool) -> Iterator[Case]:
    for name, scene, truth in labelled_scenes(only_bundled=quick):
        if not scene.is_table:
            classes = np.full(truth.shape, -1)
            classes.flat[truth.pixels] = truth.labels
            yield Case(name, scene, classes, truth.class_names)


def simulated_cases() -> Iterator[Case]:
    for seed, lot in zip(_UNSEEN_SEEDS, (2, 4), strict=False):
        made = suburb(seed, lot=lot)
        yield Case(f"Suburb of {lot}-pixel lots, as one class", made.scene, made.land_use)
        yield Case(f"Suburb of {lot}-pixel lots, by materials", made.scene, made.materials)
    segment = load_sample("lacie-multidate")
    yield Case("LACIE segment, four dates", segment.scene, segment.classes.astype(int) - 1)


def main(quick: bool = False) -> None:
    single_threaded_blas()
    # Seeds 0 to 4 were used while the constants were chosen.
    seeds = range(5, 7 if quick else 10)
    real = list(real_cases(quick))
    results, first_fits = {}, {}
    for case in [*real, *([] if quick else simulated_cases())]:
        fits = [Fitted(case.scene, seed) for seed in (seeds if case in real else seeds[:2])]
        results[case.name], first_fits[case.name] = compare(case, fits), fits[0]
    print_scores(results, [case.name for case in real])
    print("\n| Scene | Groups named | Labelled pixels named | Of those, right |\n|---|---|---|---|")
    for case in real:
        print_names(case, first_fits[case.name])
    print_thin_features(_UNSEEN_SEEDS[: 1 if quick else None])
    if root := os.environ.get("CLASSY_TEST_DATA"):
        print_tables(Path(root))
    print_speed(first_fits[real[0].name])


if __name__ == "__main__":
    main("--quick" in sys.argv)
