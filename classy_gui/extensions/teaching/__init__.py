"""Adds the Teach menu, the Lessons panel and the sandbox to the window."""

from functools import partial
from typing import TYPE_CHECKING

from classy_gui.extensions.teaching.classroom import Classroom
from classy_gui.extensions.teaching.lessons import LESSONS
from classy_gui.extensions.teaching.story import Lesson
from classy_gui.frame.menus import Action
from classy_gui.state.app_state import AppState

if TYPE_CHECKING:
    from classy_gui.window import MainWindow


def install(window: "MainWindow") -> None:
    room = Classroom(window)
    window.add_actions(_actions(room))
    window.menus.place("Teach", window.menus["present"], 90)
    window.toolbar.add_way_in(window.menus["lessons"])
    window.add_panel("lessons", "Lessons", room.build_lessons, "left")
    window.add_panel("sandbox", "Sandbox", room.build_sandbox, "centre", visible=False)


def _actions(room: Classroom) -> list[Action]:
    course = room.course

    def start(number: int, lesson: Lesson) -> Action:
        return Action(
            f"lesson.{lesson.key}",
            "Teach",
            lesson.title,
            lambda _: course.start(lesson),
            icon=f"numeric-{number}-circle-outline",
            tip=lesson.summary,
            section=20,
        )

    def can_turn(by: int, _: AppState) -> bool:
        place = course.place.value
        return place is not None and 0 <= place.index + by < len(place.cards)

    # fmt: off
    return [
        Action("lessons", "Teach", "&Lessons", lambda w: w.show_panel("lessons"), icon="school-outline",
               tip="Five short guided lessons on how the clustering works, and a sandbox.", section=10),
        Action("sandbox", "Teach", "&Sandbox", lambda _: room.open_sandbox(), icon="spray",
               tip="Paint your own points and run any method on them.", section=10),
        *(start(number, lesson) for number, lesson in enumerate(LESSONS, 1)),
        Action("next_card", "Teach", "&Next card", lambda _: course.turn(1), "PgDown",
               enabled=partial(can_turn, 1), section=30),
        Action("previous_card", "Teach", "&Previous card", lambda _: course.turn(-1), "PgUp",
               enabled=partial(can_turn, -1), section=30),
    ]
    # fmt: on
