"""Holds the docs' tables of options, station keys and warning codes against the code, in both directions."""

import ast
import functools
import itertools
import re

from config import Station
from config.channel_map import ChannelMap
from config.meters import RegisterMap
from tests.support import command_page
from tests.test_docs import PAGES, ROOT, text_of

NAME = re.compile(r"[a-z][a-z0-9]*(_[a-z0-9]+)*")
# The pages of the analyses have tables of JSON keys instead.
STATION_PAGES = [page for page in PAGES if page.stem not in ("f2", "fleet", "ingest", "survey")]
FLAG = re.compile(r"(?<![\w-])--[a-z][a-z0-9-]*")
BRANCHES = {kind for kind in vars(ast).values() if getattr(kind, "_fields", ())} - {ast.Name}


def named_in_tables(heading, pages=PAGES):
    """What stands in backticks in the columns whose heading matches."""
    names = set()
    for table in re.findall(r"(?:^\|.*\n)+", "\n".join(map(text_of, pages)), re.MULTILINE):
        header, _, *rows = (re.split(r"(?<!\\)\|", line)[1:-1] for line in table.splitlines())
        for column, title in enumerate(header):
            if re.fullmatch(heading, title.strip()):
                names |= {name for row in rows for name in re.findall(r"`([^`]+)`", row[column])}
    return names


def test_the_page_of_commands_is_current():
    assert text_of(command_page.PAGE) == command_page.page(), "Run: python -m tests.support.command_page"


def test_every_option_says_what_it_does():
    commands = command_page.commands().items()
    assert [
        (name, each.name) for name, c in commands for each in command_page.options(c) if not each.help
    ] == []


def flags_of(command):
    return {"--help", *(flag for each in command_page.options(command) for flag in command_page.flags(each))}


def test_every_option_that_the_docs_name_exists():
    known = {"--version"}.union(*map(flags_of, command_page.commands().values()))
    scripts = "".join(map(text_of, (ROOT / "benchmarks").glob("*.py")))
    prose = "".join(re.sub(r"^```.*?^```", "", text_of(page), flags=re.M | re.S) for page in PAGES)
    assert set(FLAG.findall(re.sub(r"\]\(.*?\)", "", prose))) - known - set(FLAG.findall(scripts)) == set()


def test_every_command_line_in_the_docs_has_only_its_own_options():
    """Also those that need hardware, and so are never run."""
    commands, text = command_page.commands(), "\n".join(map(text_of, PAGES)).replace("\\\n", " ")
    lines = re.findall(r"(?:^|`|\$ )heliodaq ([a-z][^`\n#]*)", text, re.MULTILINE)
    assert len(lines) > 50
    for line in lines:
        words = line.split()
        command = commands.get(" ".join(words[:2])) or commands.get(words[0])
        if command:
            assert set(FLAG.findall(line)) <= flags_of(command), line


def keys_of(model):
    schema = model.model_json_schema()
    return {key for table in (schema, *schema["$defs"].values()) for key in table.get("properties", ())}


def test_the_tables_of_keys_are_those_of_the_station_file_and_its_maps():
    in_code = keys_of(Station) | keys_of(RegisterMap) | keys_of(ChannelMap)
    shown = named_in_tables(r"Key( of .*)?|Keys|`\[\w+\]` key|Station table", STATION_PAGES)
    shown |= set(re.findall(r"`\[+([a-z_.]+)\]+`", "".join(map(text_of, STATION_PAGES))))
    in_docs = {word for name in shown for word in re.findall(r"\b[a-z][a-z0-9_]*", name)}
    assert sorted(in_code - in_docs) == [], "in no table"
    assert sorted(in_docs - in_code) == [], "no such key"


def source_nodes():
    files = [
        path
        for package in ("analysis", "config", "daq", "drivers")
        for path in (ROOT / package).rglob("*.py")
    ]
    files.remove(ROOT / "daq" / "api" / "metrics.py")  # its names with sentences are metrics with their help
    for path in files:
        nodes = [ast.parse(path.read_bytes())]
        for node in nodes:  # ast.walk is slower, and visits what can hold no text
            for part in vars(node).values():
                if type(part) is list:
                    nodes += [each for each in part if type(each) in BRANCHES]
                elif type(part) in BRANCHES:
                    nodes.append(part)
        yield from (node for node in nodes if type(node) in (ast.Call, ast.Constant, ast.Dict, ast.Tuple))


def is_name(node):
    return isinstance(node, ast.Constant) and isinstance(node.value, str) and NAME.fullmatch(node.value)


def is_sentence(node):
    last = node.values[-1] if isinstance(node, ast.JoinedStr) else node
    return isinstance(last, ast.Constant) and isinstance(last.value, str) and last.value.endswith(".")


def codes_given(node):
    """A code is the name that a warning is made with, or a compound name that is paired with a sentence."""
    if isinstance(node, ast.Call):
        called = getattr(node.func, "id", None) or getattr(node.func, "attr", None)
        if called in ("Notice", "notice", "Symptom", "Trouble", "_say"):
            return [each.value for each in node.args[:1] if is_name(each)]
        row = node.args if called in ("add", "note", "event", "_note_all") else []
        pairs = list(itertools.pairwise(row))
    elif isinstance(node, ast.Dict):
        pairs = list(zip(node.keys, node.values, strict=True))
    else:
        pairs = list(itertools.pairwise(getattr(node, "elts", ())))
    return [name.value for name, text in pairs if is_name(name) and "_" in name.value and is_sentence(text)]


@functools.cache
def codes_and_names_in_source():
    codes, names = set(), set()
    for node in source_nodes():
        if is_name(node):
            names.add(node.value)
        elif type(node) is not ast.Constant:
            codes.update(codes_given(node))
    return codes, names


def documented_codes():
    return named_in_tables(r"Code|Warning.*|Event code")


def test_every_warning_code_stands_in_a_table():
    in_code, _ = codes_and_names_in_source()
    assert len(in_code) > 200
    assert sorted(in_code - documented_codes()) == []


def test_every_warning_code_in_a_table_exists():
    _, names = codes_and_names_in_source()
    names = names | {f"{name}_down" for name in names}  # alerts are named after the instrument's role
    assert sorted(documented_codes() - names) == []
