"""`python main.py [INPUT...]` opens the window; `python main.py run ...` is `classy run ...`."""

import sys
from pathlib import Path


def main() -> None:
    sys.path.insert(0, str(Path(__file__).resolve().parent / "core"))
    if len(sys.argv) > 1 and _is_command(sys.argv[1]):
        from classy_core.cli import main as command_line

        sys.exit(command_line(sys.argv[1:]))
    else:
        from classy_gui.app import main as window

        window()


def _is_command(word: str) -> bool:
    from classy_core.cli import COMMANDS

    return word in COMMANDS


if __name__ == "__main__":
    main()
