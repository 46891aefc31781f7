"""The lesson under way. It steers the shared state, and the user may steer it elsewhere at any time."""

from dataclasses import dataclass, replace

from PySide6.QtCore import QObject, Signal

from classy_core.progress import Progress
from classy_core.settings import Value
from classy_gui.extensions.teaching.story import Card, Lesson, Story
from classy_gui.state.app_state import AppState
from classy_gui.state.cell import Cell
from classy_gui.state.runs import RunEntry

_SEED = 0


@dataclass(frozen=True)
class Place:
    lesson: Lesson
    cards: tuple[Card, ...]
    index: int = 0

    @property
    def card(self) -> Card:
        return self.cards[self.index]

    @property
    def is_last(self) -> bool:
        return self.index == len(self.cards) - 1


class Course(QObject):
    left = Signal()
    """The user finished or left a lesson, and opened nothing else."""

    def __init__(self, state: AppState) -> None:
        super().__init__(state)
        self._state = state
        self.place: Cell[Place | None] = Cell(None, self)
        self._opening = False
        state.opening.opened.connect(self._other_work_opened)

    @property
    def strayed(self) -> bool:
        """Whether something other than the card's moment is on display, and not on the way to it."""
        place, entry, playback = self.place.value, self._state.runs.current, self._state.playback
        if place is None or playback.gliding:
            return False
        return entry is not place.card.entry or entry.step != place.card.step

    def start(self, lesson: Lesson) -> None:
        """Make the lesson's runs in the background, then put them in place of the open work."""

        def work(progress: Progress) -> tuple[Story, Place]:
            story = Story(_SEED, progress)
            return story, Place(lesson, tuple(lesson.tell(story)))

        self._state.tasks.run("open", work, lambda told: self._begin(*told), f"Preparing {lesson.title}")

    def turn(self, by: int) -> None:
        if (place := self.place.value) and 0 <= place.index + by < len(place.cards):
            self.place.set(replace(place, index=place.index + by))
            self.show_card(glide=by > 0)

    def show_card(self, glide: bool = False) -> None:
        """Go to the card's moment; with `glide`, through the steps that lead to it."""
        if (place := self.place.value) is None:
            return
        card, state = place.card, self._state
        came_from = state.runs.current
        self._display(card.entry)
        if glide and came_from is not card.entry:
            state.playback.go_to(min(card.entry.branched_at, card.step))
        (state.playback.glide_to if glide and card.entry.step < card.step else state.playback.go_to)(
            card.step
        )
        state.selection.clear()
        state.selection.pick(card.selected)

    def try_value(self, name: str, value: Value) -> None:
        """Branch where the card's own branch left, with the user's value, and play."""
        if (place := self.place.value) and (parent := place.card.entry.parent):
            self._display(parent)
            self._state.playback.go_to(place.card.entry.branched_at)
            self._state.playback.play()
            self._state.steering.retune({name: value})

    def leave(self) -> None:
        """The runs stay open, to be explored."""
        self.place.set(None)
        self.left.emit()

    def _display(self, entry: RunEntry) -> None:
        runs = self._state.runs
        if entry in runs.entries:
            runs.choose(entry)
        else:
            runs.add(entry, "Bring back the lesson's run")

    def _begin(self, story: Story, place: Place) -> None:
        opening = self._state.opening
        if not opening.may_discard():
            return
        place.card.entry.step = place.card.step
        self._opening = True
        try:
            opening.replace(story.entries, place.card.entry)
        finally:
            self._opening = False
        self.place.set(place)
        self.show_card()

    def _other_work_opened(self) -> None:
        if not self._opening:
            self.place.set(None)
