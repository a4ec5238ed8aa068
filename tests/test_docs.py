"""The examples in the README and docs run, and print what they say.

A page's `console` and `pycon` blocks run in order, in a folder that holds the fixtures.
"""

import ast
import doctest
import os
import re
import shutil
import subprocess
import sys

import pytest

import ocelstream as ocel
from ocelstream.cli.main import ocelstream
from tests.support import FIXTURES, ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BROKEN_PIPE = 141
BLOCK = re.compile(r"^```(console|pycon)\n(.*?)^```", re.MULTILINE | re.DOTALL)
COMMAND = re.compile(r"^\$ ((?:.*[\\|]\n)*.*)\n((?:(?!\$ ).*\n)*)", re.MULTILINE)


def check_console(block):
    path = os.path.dirname(sys.executable) + os.pathsep + os.environ["PATH"]
    for command, expected in COMMAND.findall(block):
        if " jq " in command and not shutil.which("jq"):
            continue
        done = subprocess.run(
            ["bash", "-o", "pipefail", "-c", f"exec 2>&1; {command}"],
            env={**os.environ, "PATH": path},
            stdout=subprocess.PIPE,
            text=True,
        )
        assert doctest.OutputChecker().check_output(expected, done.stdout, doctest.ELLIPSIS), (
            f"$ {command}\n{done.stdout}"
        )
        assert done.returncode in exit_codes(command, expected), f"$ {command}\n{done.stdout}"


def exit_codes(command, printed):
    """Those that go with what an example prints."""
    if re.search(r"^error: ", printed, re.MULTILINE):
        return [2]
    if re.search(r"^(not valid: |\d+ differences?\b)", printed, re.MULTILINE):
        return [1]
    return [0, BROKEN_PIPE] if re.search(r"\|\s*head ", command) else [0]


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [p for p in PAGES if BLOCK.search(p.read_text("utf-8"))], ids=lambda page: page.name
)
def test_examples(page, tmp_path, monkeypatch):
    if sys.platform == "win32" and "```console" in page.read_text("utf-8"):
        pytest.skip("the examples are written for bash")
    shutil.copytree(FIXTURES, tmp_path / "fixtures")
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, block in BLOCK.findall(page.read_text("utf-8")):
        if language == "console":
            check_console(block)
        else:
            examples = doctest.DocTestParser().get_doctest(block, names, page.name, None, 0)
            assert doctest.DocTestRunner().run(examples, clear_globs=False).failed == 0
            names = examples.globs


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.slow
def test_the_page_of_problems_lists_exactly_the_codes_in_the_source():
    first = {"error", "warn", "unusable", "UnusableRecordError", "Problem", "Finding", "report"}
    first |= {"advise", "AdjustedTimeError", "note", "_advise", "refusal"}
    position = dict.fromkeys(first, 0)
    position |= {"_about": 1, "_warn": 1, "Fitted": 1, "warn_of": 2}
    used = set()
    for path in (ROOT / "ocelstream").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            name = isinstance(node, ast.Call) and getattr(
                node.func, "attr", getattr(node.func, "id", "")
            )
            if name in position:
                code = node.args[position[name] : position[name] + 1]
                used |= {part.value for part in code if isinstance(part, ast.Constant)}
    listed = re.findall(r"^\| `([a-z-]+)` \|", (ROOT / "docs/problems.md").read_text("utf-8"), re.M)
    assert sorted(listed) == sorted(used)


def test_every_command_option_and_public_name_is_in_the_manual():
    manual = " ".join(page.read_text("utf-8") for page in PAGES if page.stem != "contributing")
    names = set(ocel.__all__)
    for name in ocelstream.list_commands(None):
        names.add(name)
        for parameter in ocelstream.get_command(None, name).params:
            names.update(spelling for spelling in parameter.opts if spelling.startswith("-"))
    assert sorted(names - set(re.findall(r"[-\w]+", manual))) == []
