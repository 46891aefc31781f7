"""The manual's commands and examples run, its links lead somewhere, and its generated pages are current."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from scripts import reference

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
DEVELOPER_PAGES = [ROOT / "CONTRIBUTING.md", *(ROOT / "benchmarks").glob("*.md")]
# Blocks fenced as `text` or `console` need files, a display or an installation that a test does not have.
EXAMPLE = re.compile(r"^```(sh|python)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def page_name(page):
    return str(page.relative_to(ROOT))


@pytest.mark.parametrize("page", [p for p in PAGES if EXAMPLE.search(p.read_text("utf-8"))], ids=page_name)
def test_examples_run_in_page_order(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    names = {"__name__": "example"}
    for language, code in EXAMPLE.findall(page.read_text("utf-8")):
        if language == "python":
            exec(compile(code, page_name(page), "exec"), names)
        else:
            done = subprocess.run(["sh", "-ec", code], capture_output=True, text=True)
            assert done.returncode == 0, f"{code}\n{done.stderr}"


@pytest.mark.parametrize("page", [*PAGES, *DEVELOPER_PAGES], ids=page_name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if reference.DOCS in page.parents:
            assert reference.DOCS in linked.resolve().parents, f"{target} is not in the wheel"
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


def test_the_contents_list_every_page():
    contents = (reference.DOCS / "index.md").read_text("utf-8")
    names = [page.relative_to(reference.DOCS).as_posix() for page in PAGES[1:]]
    assert [name for name in names if f"({name})" not in contents] == ["index.md"]


def test_generated_pages_are_current():
    for name, text in reference.pages().items():
        assert (reference.DOCS / name).read_text("utf-8") == text, f"{name} is stale: run `make docs`"


def test_the_reference_names_the_whole_public_surface():
    words = {page: set(re.findall(r"[\w-]+", text.lower())) for page, text in reference.pages().items()}
    words["api.md"] |= words["settings.md"]  # Estimators take the settings as arguments.
    pages = {"classy": "commands.md", "setting": "settings.md", "preset": "settings.md"}
    missing = []
    for entry in json.loads((ROOT / "tests/fixtures/public-surface.json").read_text()):
        names = re.findall(r"[\w-]+", re.sub(r"\((\d+|keyword):", " ", entry).lower())
        page = pages.get(entry.split()[0], "api.md")
        if not set(names) <= words[page]:
            missing.append(entry)
    assert missing == []


def test_pages_that_the_source_names_exist():
    folders = ("core", "classy_gui", "benchmarks", "scripts")
    texts = (file.read_text("utf-8") for folder in folders for file in (ROOT / folder).rglob("*.py"))
    named = {name for text in texts for name in re.findall(r"docs/[\w/-]+\.md", text)}
    assert named and [name for name in named if not (ROOT / name).is_file()] == []
