"""Runs the tests with the oldest version of every dependency that pyproject.toml allows.

Arguments go to pytest. The environment is kept in build/lower-bounds. Use the oldest supported Python,
because old releases have no wheels for a new one.
"""

import os
import re
import subprocess
import sys
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).parents[1]
# They may need newer versions than CLASSY does.
NOT_FOR_TESTS = ("import-linter", "mypy", "ruff")
# This recipe of version 1 holds no clusters, and older libraries' rounding leads its search elsewhere.
NEEDS_SAME_ROUNDING = "tests/test_release.py::test_a_recipe_gives_its_maps[recipe-ceiling]"


def requirements() -> list[str]:
    """Those of the package and of its extras at their lower bounds, and the newest test tools."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = project["optional-dependencies"]
    optional = [*extras["dask"], *extras["xarray"]]
    pinned = [tool for tool in extras["dev"] if not tool.startswith((*optional, *NOT_FOR_TESTS))]
    for requirement in (*project["dependencies"], *optional):
        bound = re.match(r"([^<>=!]+)>=([\w.]+)", requirement)
        if bound is None:
            sys.exit(f"{requirement} declares no lower bound. Give it one in pyproject.toml.")
        pinned.append(f"{bound[1]}=={bound[2]}")
    return pinned


def main() -> int:
    folder = ROOT / "build" / "lower-bounds"
    python = folder / ("Scripts" if os.name == "nt" else "bin") / "python"
    if not (folder / "pyvenv.cfg").exists():
        venv.create(folder, with_pip=True)
    install = ["pip", "install", "-q", "--no-compile", "--only-binary", ":all:", "-e", ".", *requirements()]
    for command in (install, ["pytest", "-q", "--deselect", NEEDS_SAME_ROUNDING, *sys.argv[1:]]):
        if status := subprocess.run([python, "-m", *command], cwd=ROOT, check=False).returncode:
            return status
    return 0


if __name__ == "__main__":
    sys.exit(main())
