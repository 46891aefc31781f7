"""A run as an animated GIF: the map beside the scatter plot, with each decision as a caption."""

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from classy_core.arrays import Floats
from classy_core.display.cloud import Cloud, cells_of, density_picture, dithered, projected_cloud
from classy_core.display.composite import fitted_shape
from classy_core.display.layers import cluster_picture, place_map
from classy_core.display.legend import Legend
from classy_core.display.projections import best_separating
from classy_core.methods.snapshot import Snapshot
from classy_core.progress import Progress, silent
from classy_core.run import Moment, Run
from classy_core.scene.scene import Scene
from classy_core.storage import replacing
from classy_core.styles import Style, Styles

_SIDE = 360
_GAP = 12
_HEADER, _FOOTER = 34, 52
_PAPER, _INK, _FAINT = "#ffffff", "#1c2128", "#d0d7de"
_MOST_POINTS = 30_000
_FRAME_MS, _DECISION_MS, _END_MS = 160, 450, 3000
_DECISIONS = ("split", "join", "drop", "add", "edit")


def write_animation(
    path: Path,
    run: Run,
    features: Scene | None,
    chosen: Mapping[int, Style] | None = None,
    most_frames: int = 60,
    progress: Progress = silent,
) -> None:
    """`features` is the scene as the run saw it; without one, or for a table, there is no map."""
    moments = key_moments(list(run.moments), most_frames)
    stage = _Stage.of(run, features, moments[-1].snapshot)
    frames = []
    for done, moment in enumerate(moments):
        progress(done / len(moments), "Drawing the animation")
        frame = stage.frame(moment.snapshot, moment.styles.overridden(chosen or {}))
        frames.append(frame.quantize(255, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE))
    durations = [_DECISION_MS if _decides(moment) else _FRAME_MS for moment in moments[:-1]] + [_END_MS]
    with replacing(path) as draft:
        frames[0].save(draft, "GIF", save_all=True, append_images=frames[1:], duration=durations, loop=0)


def key_moments(moments: Sequence[Moment], most: int) -> list[Moment]:
    """The first, the last and an even choice of the rest, those with a decision first."""
    inner = range(1, len(moments) - 1)
    chosen = {0, len(moments) - 1}
    for steps in ([s for s in inner if _decides(moments[s])], [s for s in inner if not _decides(moments[s])]):
        room = min(max(most - len(chosen), 0), len(steps))
        chosen.update(steps[place * len(steps) // room] for place in range(room))
    return [moments[step] for step in sorted(chosen)]


def _decides(moment: Moment) -> bool:
    return any(event.kind in _DECISIONS for event in moment.snapshot.events)


@dataclass(frozen=True, eq=False)
class _Stage:
    """What stays the same from frame to frame."""

    run: Run
    pixels: Floats
    cloud: Cloud
    block: Floats | None
    last_step: int

    @classmethod
    def of(cls, run: Run, features: Scene | None, last: Snapshot) -> "_Stage":
        pixels = run.sample.pixels[:: -(-run.sample.size // _MOST_POINTS)]
        block = None
        if features is not None and not features.is_table:
            block = features.read(None, fitted_shape(features.grid.whole, _SIDE))
        cloud = projected_cloud(dithered(pixels), best_separating(last.mixture))
        return cls(run, pixels, cloud, block, last.step)

    def frame(self, snapshot: Snapshot, styles: Styles) -> Image.Image:
        legend = Legend.of(snapshot, styles)
        panes = [self._scatter(snapshot, legend)]
        if self.block is not None:
            panes.insert(0, self._map(self.block, snapshot, legend))
        width = len(panes) * (_SIDE + _GAP) + _GAP
        frame = Image.new("RGB", (width, _HEADER + _SIDE + _FOOTER), _PAPER)
        for place, pane in enumerate(panes):
            corner = _GAP + place * (_SIDE + _GAP) + (_SIDE - pane.width) // 2
            frame.paste(pane, (corner, _HEADER + (_SIDE - pane.height) // 2), pane)
        self._caption(frame, snapshot, styles)
        return frame

    def _map(self, block: Floats, snapshot: Snapshot, legend: Legend) -> Image.Image:
        image = Image.fromarray(
            cluster_picture(place_map(self.run.method.classifier(snapshot), block), legend)
        )
        size = [max(1, round(side * _SIDE / max(image.size))) for side in image.size]
        return image.resize((size[0], size[1]), Image.Resampling.NEAREST)

    def _scatter(self, snapshot: Snapshot, legend: Legend) -> Image.Image:
        shape = (_SIDE // 2, _SIDE // 2)
        places = self.run.method.classifier(snapshot).assign(self.pixels)
        cells = cells_of(self.cloud.positions, self.cloud.extent, shape)
        points = density_picture(cells, shape, places, legend.colours())
        # One strength of each colour keeps the file small.
        points[..., 3] = np.where(points[..., 3] > 0, 170, 0)
        image = Image.fromarray(points).resize((_SIDE, _SIDE), Image.Resampling.NEAREST)
        image = Image.alpha_composite(Image.new("RGBA", image.size, _PAPER), image)
        draw, font = ImageDraw.Draw(image), ImageFont.load_default(12)
        for candidate in (candidate for trial in snapshot.trials for candidate in trial.candidates):
            curve = self._on_pane(
                self.cloud.outlines(candidate.share, candidate.mean, candidate.covariance)[0]
            )
            for start in range(0, len(curve) - 1, 2):
                draw.line(curve[start : start + 2], _INK)
        curves = [
            self._on_pane(self.cloud.outlines(e.share, e.mean, e.covariance)[0]) for e in legend.entries
        ]
        for entry, curve in zip(legend.entries, curves, strict=True):
            draw.line(curve, entry.colour, 2)
        for entry, curve in zip(legend.entries, curves, strict=True):
            centre = tuple(np.mean(curve, axis=0))
            draw.text(centre, entry.name, _INK, font, "mm", stroke_width=1, stroke_fill=_PAPER)
        draw.rectangle((0, 0, _SIDE - 1, _SIDE - 1), outline=_FAINT)
        return image

    def _on_pane(self, curve: Floats) -> list[tuple[float, float]]:
        left, right, bottom, top = self.cloud.extent
        fractions = np.array([(curve[0] - left) / (right - left), (top - curve[1]) / (top - bottom)])
        return [(float(x), float(y)) for x, y in (_SIDE * fractions.clip(-20, 20)).T]

    def _caption(self, frame: Image.Image, snapshot: Snapshot, styles: Styles) -> None:
        draw, count = ImageDraw.Draw(frame), len(snapshot.clusters)
        title = f"{self.run.method.title}, step {snapshot.step}: {count} cluster{'s' * (count != 1)}"
        draw.text((_GAP, _HEADER // 2), title, _INK, ImageFont.load_default(16), "lm")
        events = sorted(snapshot.events, key=lambda event: event.kind not in _DECISIONS)
        sentence = snapshot.stop_reason or (events[0].text if events else snapshot.phase)
        lines = textwrap.wrap(styles.render(sentence), int(frame.width / 6.7), max_lines=2, placeholder="...")
        draw.text((_GAP, _HEADER + _SIDE + 8), "\n".join(lines), _INK, ImageFont.load_default(13))
        done = frame.width * snapshot.step / max(self.last_step, 1)
        draw.rectangle((0, frame.height - 4, frame.width, frame.height), _FAINT)
        draw.rectangle((0, frame.height - 4, done, frame.height), _INK)
