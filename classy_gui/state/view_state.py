"""Everything that the views draw, as one frozen value that any thread may read."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from classy_core.arrays import Floats
from classy_core.display.legend import Legend
from classy_core.grouping.groups import Grouping
from classy_core.grouping.hierarchy import Hierarchy
from classy_core.grouping.mapper import GroupMapper
from classy_core.grouping.palette import Palette, cluster_colours
from classy_core.methods.base import AnyMethod, Classifier
from classy_core.methods.sample import Sample
from classy_core.methods.snapshot import Event, Snapshot
from classy_core.pipeline.config import MapConfig
from classy_core.run import Checkpoint, Run
from classy_core.settings import Settings
from classy_core.styles import Styles
from classy_core.text import pluralize
from classy_gui.state.document import Document


@dataclass(frozen=True)
class ViewState:
    document: Document
    run: Run
    """Its checkpoints up to `snapshot.step` led here; it may hold later ones."""
    checkpoint: Checkpoint
    map_config: MapConfig
    hidden: frozenset[int] = frozenset()
    hierarchy: Hierarchy | None = None
    """Arrives shortly after the playhead comes to rest."""
    class_names: Mapping[int, str] = field(default_factory=dict)
    """Those of the classes that the analyst gave to clusters, by code."""

    @property
    def snapshot(self) -> Snapshot:
        return self.checkpoint.snapshot

    @property
    def snapshots(self) -> list[Snapshot]:
        """From the first up to the one on display."""
        return [checkpoint.snapshot for checkpoint in self.run.checkpoints[: self.snapshot.step + 1]]

    @property
    def settings(self) -> Settings:
        return self.checkpoint.settings

    @property
    def method(self) -> AnyMethod:
        return self.run.method

    @property
    def sample(self) -> Sample:
        return self.run.sample

    @cached_property
    def classifier(self) -> Classifier:
        return self.method.classifier(self.snapshot)

    @property
    def palette(self) -> Palette:
        return self.map_config.palette or ("distinct" if self.document.scene.is_table else "spectral")

    @property
    def wants_groups(self) -> bool:
        """Groups are the end of a run. Before it, only a number or a grouping that the user chose applies."""
        config, snapshot = self.map_config, self.snapshot
        if config.grouping:
            return snapshot.finished or config.grouping.covers(snapshot.ids)
        if isinstance(config.groups, int):
            return config.groups < len(snapshot.ids) or (snapshot.finished and not config.released_groups)
        return config.groups is not None and snapshot.finished

    @cached_property
    def grouping(self) -> Grouping | None:
        """None if clusters are not grouped, and until the hierarchy arrives."""
        if self.hierarchy is None or not self.wants_groups:
            return None
        # The labelling code that comes with it is not needed for the first map.
        from classy_core.pipeline.classify import select_groups

        return select_groups(self.hierarchy, self.map_config, self.checkpoint.styles)

    @property
    def config_on_display(self) -> MapConfig:
        """With it, the pipeline makes the groups that the views show, or none if they show none."""
        if not self.wants_groups:
            return replace(self.map_config, groups=None, grouping=None)
        # The pipeline would use neighbours, which the window did not read for this sample.
        return replace(self.map_config, grouping=self.grouping) if self.document.outdated else self.map_config

    @cached_property
    def groups(self) -> Mapping[int, int]:
        """Each cluster's id to that of its group's largest member. Empty unless clusters are grouped."""
        return self.grouping.leaders if self.grouping else {}

    @cached_property
    def group_mapper(self) -> GroupMapper | None:
        """With the user's smoothing strength and minimum mapping unit."""
        if self.grouping is None:
            return None
        scene, spatial = self.document.scene, self.map_config.spatial_filter
        strength, min_pixels = (
            (0.0, 0) if scene.is_table else (spatial.strength, spatial.min_pixels(scene.grid))
        )
        indices = self.grouping.indices(self.snapshot.ids)
        return GroupMapper(self.classifier, self.snapshot.mixture, indices, strength, min_pixels)

    @cached_property
    def styles(self) -> Styles:
        """Every cluster's name and colour. In the spectral palette, a cluster is a shade of its group."""
        config, automatic = self.map_config, self.checkpoint.styles
        if self.palette == "spectral" and (config.groups or config.grouping) and not config.released_groups:
            return automatic.with_shades(self._shades(), config.styles)
        return automatic.with_overrides(config.styles)

    @cached_property
    def manual_codes(self) -> dict[int, int]:
        """The code of the class that the analyst gave to each cluster, or to the one that it came from."""
        if not self.map_config.manual_labels:
            return {}
        from classy_core.labelling.votes import inherited_labels

        codes = inherited_labels(self.map_config.manual_labels, self.snapshots)
        return {i: codes[i] for i in self.snapshot.ids if i in codes}

    @cached_property
    def group_names(self) -> tuple[str, ...]:
        """For a legend. Once the analyst has named a group's clusters, that replaces the suggestion."""
        if self.grouping is None:
            return ()
        names = list(self.grouping.names)
        for index, group in enumerate(self.grouping.groups):
            classes = [self.class_names.get(self.manual_codes.get(i, -1), "") for i in group.clusters]
            if all(classes) and not group.name:
                names[index] = f"{index + 1} ({', '.join(dict.fromkeys(classes))})"
        return tuple(names)

    def legend(self, selected: Iterable[int] = ()) -> Legend:
        """An entry for each group, or for each cluster if they are not grouped."""
        return Legend.of(
            self.snapshot, self.styles, self.grouping, self.hidden, set(selected), self.group_names
        )

    def cluster_legend(self, selected: Iterable[int] = ()) -> Legend:
        return Legend.of(self.snapshot, self.styles, None, self.hidden, set(selected))

    def _shades(self) -> dict[int, str]:
        """A cluster that is gone takes the colour of a descendant, so that the tree matches the map."""
        if self.grouping:
            colours = self.grouping.shades
        else:
            sample = self.document.prepared.grouping_sample(neighbours=False)
            colours = cluster_colours(self.snapshot, self.classifier, sample)
        latest = None
        for checkpoint in reversed(self.run.checkpoints[: self.snapshot.step + 1]):
            # The styles change only at steps with new clusters.
            if checkpoint.styles is not latest:
                latest = checkpoint.styles
                for cluster in checkpoint.snapshot.clusters:
                    for parent in cluster.parents if cluster.id in colours else ():
                        colours.setdefault(parent, colours[cluster.id])
        return colours

    def cluster_of(self, features: Floats) -> int:
        """The id of the cluster that takes one pixel."""
        return self.snapshot.ids[int(self.classifier.assign(features[None])[0])]

    def latest_decision(self, about: Collection[int] = ()) -> str:
        """The last sentence of the log so far; with `about`, the last one on any of these clusters."""
        if self.hierarchy and self.grouping and self.snapshot.finished and not about:
            alike = "overlap" if self.hierarchy.together is None else "lie together on the ground"
            how = "as you arranged them" if self.map_config.grouping else f"of clusters that {alike}"
            clusters, groups = (
                pluralize(self.hierarchy.size, "cluster"),
                pluralize(len(self.grouping), "group"),
            )
            if len(self.grouping) == self.hierarchy.size:
                return f"The run ended with {clusters}, each in a group of its own."
            return f"The run ended with {clusters}, in {groups} {how}."
        for checkpoint in reversed(self.run.checkpoints[: self.snapshot.step + 1]):
            events = [e for e in logged(checkpoint) if not about or not set(about).isdisjoint(e.clusters)]
            # A change to the clusters matters more than what was left as it was.
            if event := min(reversed(events), key=lambda e: e.kind in ("keep", "trial"), default=None):
                # `styles` would work out the shades, which a sentence does not need.
                names = self.checkpoint.styles.with_overrides(self.map_config.styles)
                return f"Step {checkpoint.snapshot.step}: {names.render(event.text)}"
        return ""


def logged(checkpoint: Checkpoint) -> list[Event]:
    """The step's events and, at the end of a run, whatever they leave unsaid."""
    snapshot = checkpoint.snapshot
    events = list(snapshot.events)
    if snapshot.stop_reason is not None:
        if all(event.kind != "finish" for event in events):
            events.append(Event("finish", snapshot.stop_reason))
        said = " ".join(event.text for event in events)
        notes = [Event("note", warning) for warning in snapshot.warnings if warning not in said]
        events = [event for event in events if all(event.text not in note.text for note in notes)] + notes
    return events
