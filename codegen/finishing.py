"""Tidying generated C: dropping unused functions, and declaring what the rest need."""

from __future__ import annotations

import re

_FUNCTION = re.compile(
    r"^(?:/\*[^\n]*\*/\n)*((static )?[\w *]+?(\w+)\(([^(){};]*)\))\n\{\n(.*?)^\}\n", re.M | re.S
)
_COMMENT = re.compile(r"/\*.*?\*/")
PROTOTYPES = "/* prototypes */"


def defined(source: str) -> set[str]:
    return {match[3] for match in _FUNCTION.finditer(source)}


def finish(source: str) -> str:
    functions = {match[3]: match for match in _FUNCTION.finditer(source)}
    used = {name for name, match in functions.items() if not match[2]}
    pending = list(used)
    while pending:
        found = (_words(functions[pending.pop()][5]) & functions.keys()) - used
        used |= found
        pending += found
    source = _FUNCTION.sub(lambda match: _completed(match) if match[3] in used else "", source)
    prototypes = [f"{m[1]};" for name, m in functions.items() if m[2] and name in used]
    return (
        re.sub(r"\n{3,}", "\n\n", source.replace(PROTOTYPES, "\n".join(prototypes))).strip() + "\n"
    )


def _words(code: str) -> set[str]:
    return set(re.findall(r"(?<![\w>.])\w+|(?<=[^-]>)\w+", _COMMENT.sub("", code)))


def _completed(match: re.Match[str]) -> str:
    """With the short names `s` and `p` for its state and parameters, and no unused arguments."""
    words, lines = _words(match[5]), []
    if unit := re.match(r"(\w+)_scan \*scan", match[4]):
        aliases = {
            "s": f"{unit[1]}_state *s = scan->state",
            "p": f"const {unit[1]}_params *p = scan->params",
        }
        lines = [text for name, text in aliases.items() if name in words]
        words |= {"scan"} if lines else set()
    arguments = re.findall(r"(\w+)(?:,|$)", match[4]) if match[4] != "void" else []
    lines += [f"(void){name}" for name in arguments if name not in words]
    start = match.start(5) - match.start()
    return match[0][:start] + "".join(f"    {line};\n" for line in lines) + match[0][start:]
