"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

Target = Annotated[str, typer.Argument(metavar="TARGET", help="file.py[:name] or module:name")]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder to write to.")]
ReportOut = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Write report.html, with plots, to this folder.")
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON, for programs.")]
Duration = Annotated[float | None, typer.Option(help="Stop after so many seconds.")]
