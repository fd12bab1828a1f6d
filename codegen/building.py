"""Compiling an export with the system's C compiler, and loading it."""

from __future__ import annotations

import ctypes
import os
import shlex
import shutil
import subprocess
import tempfile
from pathlib import Path

STRICT = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic"]


def compiler() -> list[str]:
    command = shlex.split(os.environ.get("CC") or "cc")
    if not shutil.which(command[0]):
        raise RuntimeError(f"there is no C compiler {command[0]!r}; install one, or set CC")
    return command


def load_library(files: dict[str, str], main: str) -> ctypes.CDLL:
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        for name, text in files.items():
            Path(folder, name).write_text(text, encoding="utf-8")
        library = str(Path(folder, "export.so"))
        # Fused multiply-adds would round differently from Python.
        flags = [*STRICT, "-O1", "-ffp-contract=off", "-shared", "-fPIC", "-o", library]
        built = subprocess.run(
            [*compiler(), *flags, main, "-lm"], cwd=folder, capture_output=True, text=True
        )
        if built.returncode:
            raise RuntimeError(f"the C did not compile:\n{built.stderr}")
        return ctypes.CDLL(library)
