"""The manual: its code and its commands run, it quotes real messages, and its site builds."""

import ast
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml

import pdefilters as pf
from pdefilters._adapt import adapt
from pdefilters._cli import main
from pdefilters._core.registry import REGISTRY

ROOT = Path(__file__).parents[1]
README = ROOT / "README.md"
TUTORIALS = sorted(ROOT.glob("docs/tutorials/*.md"))


def blocks(page, language):
    text = page.read_text(encoding="utf-8")
    pattern = rf"(?<!<!-- not run -->\n)^```{language}\n(.*?)^```"
    return "".join(re.findall(pattern, text, flags=re.M | re.S))


@pytest.fixture
def empty_folder(tmp_path, monkeypatch):
    """Work where a reader would. Adapting is cut short, and must still pass its page's check."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(adapt, "STEPS", {2: 40})
    known = set(REGISTRY)
    yield
    for name, found in list(REGISTRY.items()):  # the example of adding a filter
        if name not in known and not found.plan.__module__.startswith("pdefilters"):
            del REGISTRY[name]


@pytest.mark.usefixtures("empty_folder")
@pytest.mark.parametrize(
    "page",
    [page for page in [README, *sorted(ROOT.glob("docs/**/*.md"))] if blocks(page, "python")],
    ids=lambda page: page.name,
)
def test_its_code_runs_without_a_warning(page):
    code = blocks(page, "python")
    assert page.name == "developing.md" or not re.search(r"\b(pdefilters|pf)[\w.]*\._", code)
    exec(compile(code, page.name, "exec"), {"__name__": "__main__"})


@pytest.mark.usefixtures("empty_folder")
@pytest.mark.parametrize("page", TUTORIALS, ids=lambda page: page.name)
def test_a_tutorials_commands_work_in_order(page, capsys):
    commands, printed = blocks(page, "sh").splitlines(), ""
    assert commands
    for command in commands:
        program, *arguments = shlex.split(command)
        status = main(arguments)
        printed += "".join(capsys.readouterr())
        assert (program, status) == ("pdefilters", 0), printed
    shown, printed = set(blocks(page, "text").splitlines()), set(printed.splitlines())
    assert {line for line in printed if "warning:" in line} <= shown <= printed


def test_the_readmes_commands_are_those_of_the_tutorials():
    commands = re.findall(r"^pdefilters .*", blocks(README, "sh"), flags=re.M)
    tried = [line for page in TUTORIALS for line in blocks(page, "sh").splitlines()]
    assert commands
    assert set(commands) <= set(tried)


def test_the_questions_quote_messages_that_exist():
    page = (ROOT / "docs" / "questions.md").read_text(encoding="utf-8")
    quotes = re.findall(r"^\|[^|`]*`([^`]+)`", page, flags=re.M)
    strings = "\n".join(
        node.value
        for source in Path(pf.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(source.read_text(encoding="utf-8")))
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
    )
    assert quotes
    assert [quote for quote in quotes if quote not in strings] == []


def test_the_citation_is_of_this_version():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text(encoding="utf-8"))
    assert citation["version"] == pf.__version__


def test_the_site_builds_without_warnings(tmp_path):
    build = ["mkdocs", "build", "--strict", "-f", ROOT / ".mkdocs.yml", "-d", tmp_path]
    done = subprocess.run([sys.executable, "-m", *build], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    reference = (tmp_path / "api" / "index.html").read_text(encoding="utf-8")
    assert all(name in reference for name in pf.__all__)
    assert "Before you upgrade" in (tmp_path / "changelog" / "index.html").read_text("utf-8")


@pytest.mark.usefixtures("empty_folder")
def test_the_filter_that_developers_are_shown_works():
    names = {"__name__": "__main__"}
    exec(blocks(ROOT / "docs" / "developing.md", "python"), names)
    result = names["diffuse_linear"](np.array([0.0, 4.0, 0.0, np.nan, 8.0]), 1)
    np.testing.assert_array_equal(result, [1, 2, 1, np.nan, 8])
