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
import tomlkit

from tests.support.cli import heliodaq, started

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(sh|console|python)\n(.*?)^```", re.MULTILINE | re.DOTALL)
# A value with its expanded uncertainty, from a sweep whose timing differs from run to run.
MEASURED = re.compile(r" +([\d.]+)±([\d.]+)")
RUN_BY_TEST_DEMO = "heliodaq demo --serve"


@functools.cache
def text_of(page):
    return page.read_text(encoding="utf-8")


def set_pace(station_file, page):
    """A sweep need not be waited for, and a service has less to poll in real time."""
    station = tomlkit.parse(station_file.read_text(encoding="utf-8"))
    station["simulation"]["speed"] = 100_000 if "heliodaq sweep" in text_of(page) else 1
    station_file.write_text(tomlkit.dumps(station), encoding="utf-8")


def run_command(line, page, background):
    if line == RUN_BY_TEST_DEMO:
        return None
    program, *arguments = shlex.split(line, comments=True)
    if program == "make":
        assert re.search(rf"^{arguments[0]}:", text_of(ROOT / "Makefile"), re.MULTILINE)
        return None
    assert program == "heliodaq", f"mark the block with {line!r} as text"
    if arguments[0] in ("serve", "simulate"):
        set_pace(Path(arguments[1], "station.toml"), page)
        process = background.enter_context(started(*arguments, *("--port", 0) * (arguments[0] == "serve")))
        assert any("127.0.0.1" in printed for printed in process.stdout), process.stderr.read()
        return None
    ran = heliodaq(*arguments)
    assert ran.status == 0, f"{line}\n{ran.err}"
    return ran


def is_as_shown(printed, shown):
    if shown.endswith("..."):
        return printed.startswith(shown[:-3])
    return MEASURED.sub("±", printed) == MEASURED.sub("±", shown) and all(
        abs(float(found) - float(value)) < 3 * float(expanded_u)
        for (found, _), (value, expanded_u) in zip(*map(MEASURED.findall, (printed, shown)), strict=True)
    )


def assert_prints(ran, shown):
    if "..." not in shown:
        assert ran.out.replace("\\", "/") == shown
        return
    printed = [line.rstrip() for line in (ran.out + ran.err).replace("\\", "/").splitlines()]
    for line in shown.splitlines():
        assert any(is_as_shown(each, line) for each in printed), f"{line}\nis not in\n{ran.out}{ran.err}"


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
                assert_prints(run_command(command.removeprefix("$ "), page, background), shown)
            else:
                for line in filter(None, block.replace("\\\n", " ").splitlines()):
                    run_command(line, page, background)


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
