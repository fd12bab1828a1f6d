"""Turning DOT into an image, with the system's Graphviz or the one that pip installed."""

import shutil
import subprocess
import sys
from importlib.util import find_spec

# In a process of its own, so that its C library's warnings and crashes stay out of a running plant.
_BUNDLED = """
import sys, pygraphviz
graph = pygraphviz.AGraph(string=sys.stdin.buffer.read().decode())
sys.stdout.buffer.write(graph.draw(format=sys.argv[1], prog="dot"))
"""


def draw(source: str, image_format: str) -> bytes:
    dot = shutil.which("dot")
    if not dot and find_spec("pygraphviz") is None:  # it has no wheel for 32-bit ARM
        raise RuntimeError(
            "drawing needs Graphviz: install the system's, as with `sudo apt install graphviz`"
        )
    command = (
        [dot, f"-T{image_format}"] if dot else [sys.executable, "-P", "-c", _BUNDLED, image_format]
    )
    result = subprocess.run(command, input=source.encode(), capture_output=True, check=False)
    if result.returncode or not result.stdout:
        reason = result.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise RuntimeError(f"Graphviz could not draw the chart: {reason}")
    return result.stdout
