"""Runs the docs' examples: each page's blocks in order, in an empty folder with a copy of examples/.

A block marked `sh` or `python` is run. One marked `console` is a command after `$` and its exact output, or with
`...` some of its lines. What needs hardware or a person is marked `py` or `text`.
"""

import contextlib
import functools
import re
import shlex
import shutil
from pathlib import Path

import pytest

from tests.support.cli import heliodaq, started

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(sh|console|python)\n(.*?)^```", re.MULTILINE | re.DOTALL)


@functools.cache
def text_of(page):
    return page.read_text(encoding="utf-8")


def run_command(line, background):
    program, *arguments = shlex.split(line, comments=True)
    if program == "make":
        assert re.search(rf"^{arguments[0]}:", text_of(ROOT / "Makefile"), re.MULTILINE)
        return None
    assert program == "heliodaq", f"mark the block with {line!r} as text"
    serves = arguments[0] == "serve" or "--serve" in arguments
    if serves or arguments[0] == "simulate":
        process = background.enter_context(started(*arguments, *(("--port", 0) if serves else ())))
        assert any("127.0.0.1" in printed for printed in process.stdout), process.stderr.read()
        return None
    redirected = arguments.index(">") if ">" in arguments else None
    ran = heliodaq(*arguments[:redirected])
    assert ran.status == 0, f"{line}\n{ran.err}"
    if redirected:
        Path(arguments[-1]).write_text(ran.out, encoding="utf-8")
    return ran


def assert_prints(ran, shown):
    if "..." not in shown:
        assert ran.out.replace("\\", "/") == shown
        return
    printed = [line.rstrip() for line in (ran.out + ran.err).replace("\\", "/").splitlines()]
    for line in shown.splitlines():
        is_cut = line.endswith("...")
        assert any(each.startswith(line[:-3]) if is_cut else each == line for each in printed), line


@pytest.mark.parametrize("page", [p for p in PAGES if BLOCK.search(text_of(p))], ids=lambda page: page.stem)
def test_examples_run_as_shown(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    with contextlib.ExitStack() as background:
        for kind, block in BLOCK.findall(text_of(page)):
            assert not re.search(r"://(?!127\.0\.0\.1)\w|/dev/|COM\d", block), "examples stay on loopback"
            if kind == "python":
                exec(compile(block, page.name, "exec"), names)
            elif kind == "console":
                command, _, shown = block.partition("\n")
                assert_prints(run_command(command.removeprefix("$ "), background), shown)
            else:
                for line in filter(None, block.replace("\\\n", " ").splitlines()):
                    run_command(line, background)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", text_of(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)", text_of(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in text_of(PAGES[0])] == []


def test_every_image_is_shown():
    shown = "".join(map(text_of, PAGES))
    assert [
        path.name for path in (ROOT / "docs" / "images").iterdir() if f"images/{path.name})" not in shown
    ] == []
