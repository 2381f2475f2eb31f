"""Every function that offers a remedy is named by a case that follows it."""

import ast
import re

from support import ROOT

MAKERS = {"Remedy", "switch", "offer"}
MECHANISM = {"messages", "settings.remedies", "fitting.remedies"}


def functions_of(tree):
    for node in tree.body:
        if isinstance(node, ast.ClassDef):
            yield from ((f"{node.name}.{name}", body) for name, body in functions_of(node))
        elif isinstance(node, ast.FunctionDef):
            yield node.name, node


def makes_a_remedy(function):
    calls = (node.func for node in ast.walk(function) if isinstance(node, ast.Call))
    return any(getattr(called, "id", None) in MAKERS for called in calls)


def offerers():
    for path in sorted((ROOT / "zipcli").rglob("*.py")):
        module = ".".join(path.relative_to(ROOT / "zipcli").with_suffix("").parts)
        module = module.removesuffix(".__init__")
        if module not in MECHANISM:
            for name, function in functions_of(ast.parse(path.read_text())):
                if makes_a_remedy(function):
                    yield f"{module}:{name}"


def test_every_remedy_is_followed_by_a_case():
    cases = " ".join(path.read_text() for path in (ROOT / "tests" / "remedies").glob("*.py"))
    named = set(re.findall(r'"([\w.]+:[\w.]+)"', cases))
    found = list(offerers())
    assert found
    assert [offerer for offerer in found if offerer not in named] == []
