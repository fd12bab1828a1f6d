"""A picture in Graphviz's DOT language."""

from __future__ import annotations

import html
import math
import textwrap
from collections.abc import Iterable

import graphviz

from .picture import Arrow, Box, Picture, printable

INK, FAINT, ALERT = "#24323f", "#5b6b7a", "#c0392b"
FILL, NEST_FILL, ACTIVE_FILL, ACTIVE_NEST_FILL = "#eef3f8", "#fbfcfd", "#ffd97a", "#fff8e3"
FONT = "Helvetica,Arial,sans-serif"
WRAP = 30
COLUMNS = 5


def new_graph(title: str, **attributes: str) -> graphviz.Digraph:
    common = {"fontname": FONT, "fontcolor": INK, "color": INK}
    return graphviz.Digraph(
        "chart",
        graph_attr={
            **common,
            "compound": "true",
            "label": f"<<B>{escape(title)}</B>>",
            "labelloc": "t",
            "fontsize": "16",
            "nodesep": "0.25",
            "ranksep": "0.28",
            **attributes,
        },
        node_attr={**common, "shape": "box", "style": "rounded,filled", "fontsize": "14"},
        edge_attr={**common, "fontsize": "12", "arrowsize": "0.8"},
    )


def picture_dot(picture: Picture) -> str:
    graph = new_graph(picture.name)
    _contents(graph, picture.root)
    if picture.parts:
        _overview(graph, picture)
    return str(graph.source)


def escape(text: str) -> str:
    """Text for an HTML-like label, where a backslash would otherwise start an escape."""
    return html.escape(printable(text), quote=False).replace("\\", "\\\\")


def box_label(title: str, lines: Iterable[str]) -> str:
    rows = f"<TR><TD><B>{escape(title)}</B></TD></TR>"
    if text := _left_aligned(lines):
        font = f'<FONT POINT-SIZE="12" COLOR="{FAINT}">{text}</FONT>'
        rows += f'<HR/><TR><TD ALIGN="LEFT">{font}</TD></TR>'
    return f'<<TABLE BORDER="0" CELLSPACING="0" CELLPADDING="2">{rows}</TABLE>>'


def _left_aligned(lines: Iterable[str]) -> str:
    pieces = []
    for line in lines:
        # Break before the action rather than after its slash.
        words = printable(line).replace("/ ", "/\0")
        pieces += textwrap.wrap(
            words, WRAP, subsequent_indent="   ", break_long_words=False, break_on_hyphens=False
        )
    return "".join(escape(p.replace("\0", " ")) + '<BR ALIGN="LEFT"/>' for p in pieces)


def _contents(graph: graphviz.Digraph, box: Box) -> None:
    initial = next((child for child in box.children if child.node is box.node.initial), None)
    if initial:
        graph.node(_top(box), **_start_mark(box))
        graph.edge(_top(box), _top(initial), lhead=_cluster(initial))
    for child in box.children:
        if child.children:
            with graph.subgraph(name=_cluster(child)) as inner:
                inner.attr(
                    label=box_label(child.title, child.lines),
                    style="dashed,filled" if child.node.is_region else "rounded,filled",
                    fillcolor=ACTIVE_NEST_FILL if child.active else NEST_FILL,
                    fontsize="14",
                    labeljust="l",
                    margin="12",
                    **{"class": f"state {child.id}"},
                )
                _contents(inner, child)
        else:
            graph.node(
                child.id,
                label=box_label(child.title, child.lines),
                fillcolor=ACTIVE_FILL if child.active else FILL,
                penwidth="2" if child.active else None,
                peripheries="2" if child.node.state.final else None,
                **{"class": f"state {child.id}"},
            )
    for arrow in box.arrows:
        _arrow(graph, arrow)


def _overview(graph: graphviz.Digraph, picture: Picture) -> None:
    """The loops and their wiring, in columns under the chart."""
    groups = {part.id: [part.id] for part in picture.parts}
    for source, target, _ in picture.wires:
        if groups[source.id] is not groups[target.id]:
            joined = groups[source.id] + groups[target.id]
            groups.update(dict.fromkeys(joined, joined))
    fed = {target.id for _, target, _ in picture.wires}
    distinct = list({group[0]: group for group in groups.values()}.values())
    feet = [_bottom(picture.root)] * max(COLUMNS, math.isqrt(len(distinct)))
    with graph.subgraph(name="cluster_parts") as inner:
        inner.attr(label="<<B>loops</B>>", style="rounded", color=FAINT, labeljust="l", margin="12")
        for part in picture.parts:
            style = "solid" if part.is_signal else "filled"
            shape = "plaintext" if part.is_signal else "box"
            label = box_label(part.title, part.lines)
            inner.node(part.id, label, style=style, shape=shape, fillcolor=FILL)
        for number, (source, target, text) in enumerate(picture.wires):
            if not text:
                inner.edge(source.id, target.id)
                continue
            label = _label_node(inner, f"wire{number}", [text])
            inner.edge(source.id, label, dir="none")
            inner.edge(label, target.id)
    for number, group in enumerate(distinct):
        column = number % len(feet)
        gap = "1" if number >= len(feet) else "2"
        for head in (name for name in group if name not in fed or name == group[0]):
            graph.edge(feet[column], head, style="invis", minlen=gap)
        feet[column] = group[-1]


def _start_mark(box: Box) -> dict[str, str]:
    if label := box.history_mark:
        size = {"fixedsize": "true", "width": "0.34", "fontsize": "12"}
        return {"label": label, "shape": "circle", "style": "solid", **size}
    return {"label": "", "shape": "point", "width": "0.14"}


def _arrow(graph: graphviz.Digraph, arrow: Arrow) -> None:
    """Laid out downwards, from the foot of one box to the head of the other, so that states keep
    their declared order."""
    source, target = arrow.source, arrow.target
    marks = {"class": f"arrow {arrow.id}"}  # by which the live chart finds it
    style = {**marks, "color": ALERT, "style": "dashed"} if arrow.taken == 0 else marks
    upper, lower = sorted((source, target), key=_position)
    first, second = ("none", "forward") if upper is source else ("back", "none")
    # A nested box's title and margin take room that its ranks do not count.
    head = {"lhead": _cluster(lower), "minlen": "2" if lower.children else None}
    tail = {"ltail": _cluster(upper), "minlen": "2" if upper.children else None}
    loops_back = upper.node in lower.node.chain
    if not any(arrow.labels) and not loops_back:
        ends = {**tail, **head}
        graph.edge(
            _bottom(upper), _top(lower), dir=second if upper is source else first, **ends, **style
        )
        return
    label = _label_node(graph, arrow.id, arrow.labels, **marks)
    graph.edge(_bottom(upper), label, dir=first, **tail, **style)
    if loops_back:  # Graphviz cannot join a cluster to itself or its contents directly
        way = "back" if second == "forward" else "none"
        graph.edge(_bottom(lower), label, ltail=_cluster(lower), dir=way, **style)
    else:
        graph.edge(label, _top(lower), dir=second, **head, **style)


def _label_node(graph: graphviz.Digraph, name: str, lines: Iterable[str], **more: str) -> str:
    """A label is a node on its edge: unlike an edge's own, nothing can then lie on top of it."""
    text = _left_aligned(lines)
    size = {"width": "0.02", "height": "0.02", "margin": "0.03,0.03", "fontsize": "12"}
    graph.node(
        name,
        text and f"<{text}>",
        shape="plaintext" if text else "point",
        style="solid",
        **size,
        **more,
    )
    return name


def _position(box: Box) -> list[int]:
    """Declared order, but with each initial state first."""
    return [-1 if n.parent and n.parent.initial is n else n.index for n in box.node.chain]


def _cluster(box: Box) -> str | None:
    return f"cluster_{box.id}" if box.children else None


def _top(box: Box) -> str:
    if not box.children:
        return box.id
    return _top(box.children[0]) if box.node.is_parallel else f"{box.id}_start"


def _bottom(box: Box) -> str:
    if not box.children:
        return box.id
    last = max(box.children, key=_position)
    loops = [a.id for a in box.arrows if a.source is last and a.target is last]
    return loops[0] if loops else _bottom(last)
