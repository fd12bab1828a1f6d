import subprocess
import sys
from importlib import import_module

import pytest

from support import ROOT


@pytest.fixture
def reference(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "docs" / "tools")
    return import_module("reference")


def test_it_is_current_and_has_no_gaps(reference):
    texts, gaps = reference.pages()
    assert gaps == []
    assert set(texts) == set((ROOT / "docs" / "reference").iterdir())
    stale = [path.name for path, text in texts.items() if path.read_text("utf-8") != text]
    assert stale == [], "run `make reference`"


def test_it_has_every_public_name():
    text = "".join(path.read_text("utf-8") for path in (ROOT / "docs" / "reference").iterdir())
    packages = ["hsm.testing", *(marker.parent.name for marker in ROOT.glob("*/py.typed"))]
    names = [name for each in packages for name in import_module(f"holdband.{each}").__all__]
    assert [name for name in names if f"\n## {name}\n" not in text] == []


def test_what_no_docstring_explains_is_a_gap(reference, monkeypatch):
    from holdband.supervisors import Vote

    monkeypatch.setattr(Vote, "__doc__", "The median of `tags`, within `spread` and `valid`.")
    monkeypatch.setattr(Vote, "tally", lambda self: 0, raising=False)
    assert reference.Page("supervisors").gaps == ["Vote(least)", "Vote.least", "Vote.tally"]


def test_the_site_builds_with_every_page_and_no_broken_link(tmp_path):
    command = [sys.executable, "-m", "mkdocs", "build", "--site-dir", tmp_path]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stderr
    assert "examples/kiln.html" in (tmp_path / "plant.html").read_text("utf-8")
