"""Units written in the cells, as in "21.5 °C", which dashboards export."""

from __future__ import annotations

import re
from typing import Any

# Only known units, and after a space, since a tag may be called 1A or "2 East".
_UNIT = (
    r"\s+(?:[µμumchkM]?(?:Wh?|V|A|Pa|bar|g|[lL]|m[³3]?|Hz)|[CFK]|psi|rpm|ppm|lux|gpm)(?:/[a-z]+)?"
    r"|\s*(?:[^\x00-\x7f\d\s]{1,2}[CF]|[°℃℉]|%R?H)"  # the degree sign, in any code page
)
_QUANTITY = re.compile(rf"\s*([-+−]?\d[\d.,']*)({_UNIT})\s*")


def has_unit(cell: str) -> bool:
    return bool(_QUANTITY.fullmatch(cell))


def without_unit(column: Any) -> Any:
    """Raises ValueError if the cells differ in their unit, as W and kW do."""
    found = [match for cell in column.unique() if (match := _QUANTITY.fullmatch(cell))]
    examples = list({match[2].strip(): match[0].strip() for match in found}.values())
    if len(examples) > 1:
        raise ValueError(
            f"{examples[0]!r} and {examples[1]!r} are in different units; "
            "export it again as plain numbers"
        )
    return column.map({match[0]: match[1] for match in found}).fillna(column) if found else column
