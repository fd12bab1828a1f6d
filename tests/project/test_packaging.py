import os
import shutil
import site
import subprocess
import sys
import zipfile

from support import ROOT

FOLDERS = [marker.parent.name for marker in ROOT.glob("*/py.typed")]


def test_the_wheel_has_every_source_file_and_its_demo_runs(tmp_path):
    source = tmp_path / "source"
    for folder in FOLDERS:
        shutil.copytree(
            ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__")
        )
    expected = {f"holdband/{p.relative_to(source)}" for p in source.rglob("*") if p.is_file()}
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    build = "from setuptools import build_meta; build_meta.build_wheel('dist')"
    subprocess.run([sys.executable, "-c", build], cwd=source, check=True, capture_output=True)
    with zipfile.ZipFile(next(source.glob("dist/*.whl"))) as wheel:
        assert {name for name in wheel.namelist() if name.startswith("holdband/")} == expected
        wheel.extractall(tmp_path / "site")

    # -S skips the editable install's hook, so only the wheel's files can be found.
    path = os.pathsep.join([str(tmp_path / "site"), *site.getsitepackages()])
    demo = [sys.executable, "-S", "-m", "holdband.cli", "demo", "--out", "out"]
    subprocess.run(demo, cwd=tmp_path, env={**os.environ, "PYTHONPATH": path}, check=True)
    assert sorted(os.listdir(tmp_path / "out")) == ["chart.svg", "report.html", "trace.csv"]
