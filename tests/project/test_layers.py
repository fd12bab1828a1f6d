"""Which folder may import which."""

import ast
import sys

import pytest

from support import ROOT

CORE = {"hsm", "loops", "supervisors"}
MAY_IMPORT = {
    "hsm": set(),
    "loops": {"hsm"},
    "supervisors": {"hsm", "loops"},
    "diagrams": {"hsm"},
    "traces": CORE,
    "plants": {*CORE, "traces"},
    "field": {*CORE, "traces"},
    "tuning": {*CORE, "traces", "plants"},
    "codegen": CORE,
    "cli": {*CORE, "diagrams", "traces", "plants", "field", "tuning", "codegen"},
}
FOLDERS = sorted(marker.parent.name for marker in ROOT.glob("*/py.typed"))


def imports(path):
    """The absolute name of everything that the file imports."""
    package = ["holdband", *path.relative_to(ROOT).parts[:-1]]
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) - node.level + 1] if node.level else []
            module = node.module.split(".") if node.module else []
            yield from ([*base, *module, alias.name] for alias in node.names)


@pytest.mark.parametrize("folder", FOLDERS)
def test_layers(folder):
    used = {n[1] for p in (ROOT / folder).rglob("*.py") for n in imports(p) if n[0] == "holdband"}
    assert used <= {folder, *MAY_IMPORT[folder]}


@pytest.mark.parametrize("folder", sorted(CORE))
def test_the_core_needs_only_transitions_and_reads_no_clock(folder):
    used = {name[0] for path in (ROOT / folder).glob("*.py") for name in imports(path)}
    assert used - sys.stdlib_module_names <= {"holdband", "transitions"}
    assert not used & {"time", "datetime", "threading", "asyncio"}
