"""The manual's commands run, and print what the manual shows."""

import re
import tomllib
from pathlib import Path

import pytest
from support import ROOT, zipfit

from zipcli.models import FAMILIES, family_named
from zipcli.settings.options import OPTIONS

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p)], ids=lambda page: page.name)
def test_examples(page):
    zipfit("examples .")
    printed = []
    for language, text in blocks(page):
        if language == "sh" and text.startswith("zipfit "):
            result = zipfit(text.removeprefix("zipfit ").replace("\\\n", " "))
            assert result.status == 0, result.err
            printed = result.out.splitlines()
        elif language == "text":
            assert [line for line in text.splitlines() if line and line not in printed] == []
        elif language == "python":
            exec(text, {})
        elif language == "toml":
            Path("shown.toml").write_text(text)
            assert zipfit("run --template shown.toml").status == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_flags_exist(page):
    text = page.read_text()
    for target in re.findall(r"\]\(([^)#]+)", text):
        assert (page.parent / target).exists()
    others = {"help", "out", "by", "resume", "template", "save_template", "x_intercept"}
    quoted = " ".join(re.findall(r"`(--[^`]+)`", text))
    assert {flag.replace("-", "_") for flag in re.findall(r"--([a-z-]+)", quoted)} <= {
        *OPTIONS,
        *others,
    }


def test_every_warning_code_is_explained():
    source = " ".join(path.read_text() for path in (ROOT / "zipcli").rglob("*.py"))
    used = set(re.findall(r'(?:Notice|_tell)\(\s*"(\w+)"', source))
    page = (ROOT / "docs" / "warnings.md").read_text()
    assert len(used) > 15
    assert [code for code in used if f"`{code}`" not in page] == []


def test_the_layers_shown_are_those_that_are_checked():
    contract = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"]
    checked = [layer.split(" | ") for layer in contract["contracts"][0]["layers"]]
    cells = re.findall(r"^\| (`.*?`) \|", (ROOT / "docs" / "development.md").read_text(), re.M)
    assert [re.findall(r"`(\w+)", cell) for cell in cells] == checked


def test_each_familys_variance_is_the_manuals():
    page = (ROOT / "docs" / "models.md").read_text()
    plain = page.replace("μ²", " mu^2").replace("μ", "mu").replace("\u03b1", "alpha")
    for name in FAMILIES:
        assert re.search(rf"`{name}` \|.*\| {re.escape(family_named(name).variance)} \|", plain)
