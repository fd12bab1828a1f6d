"""A picture in Graphviz's DOT language."""

from __future__ import annotations

import html
import textwrap
from collections.abc import Iterable

import graphviz

from .picture import Arrow, Box, Picture, printable

INK, FAINT, ALERT = "#24323f", "#5b6b7a", "#c0392b"
FILL, NEST_FILL, ACTIVE_FILL, ACTIVE_NEST_FILL = "#eef3f8", "#fbfcfd", "#ffd97a", "#fff8e3"
FONT = "Helvetica,Arial,sans-serif"
WRAP = 34


def new_graph(title: str, **attributes: str) -> graphviz.Digraph:
    common = {"fontname": FONT, "fontcolor": INK, "color": INK}
    return graphviz.Digraph(
        "chart",
        graph_attr={
            **common,
            "compound": "true",
            "newrank": "true",
            "label": f"<<B>{escape(title)}</B>>",
            "labelloc": "t",
            "fontsize": "16",
            "nodesep": "0.3",
            "ranksep": "0.3",
            **attributes,
        },
        node_attr={**common, "shape": "box", "style": "rounded,filled", "fontsize": "14"},
        edge_attr={**common, "fontsize": "12", "arrowsize": "0.8"},
    )


def chart_dot(picture: Picture) -> str:
    graph = new_graph(picture.name)
    _contents(graph, picture.root)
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


def edge_label(lines: Iterable[str]) -> str:
    text = _left_aligned(lines)
    return text and f'<<TABLE BORDER="0" CELLPADDING="3"><TR><TD>{text}</TD></TR></TABLE>>'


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
                )
                _contents(inner, child)
        else:
            graph.node(
                child.id,
                label=box_label(child.title, child.lines),
                fillcolor=ACTIVE_FILL if child.active else FILL,
                penwidth="2" if child.active else None,
                peripheries="2" if child.node.state.final else None,
            )
    for arrow in box.arrows:
        _arrow(graph, arrow, box)


def _start_mark(box: Box) -> dict[str, str]:
    if history := box.node.history:
        label = "H*" if history == "deep" else "H"
        size = {"fixedsize": "true", "width": "0.34", "fontsize": "12"}
        return {"label": label, "shape": "circle", "style": "solid", **size}
    return {"label": "", "shape": "point", "width": "0.14"}


def _arrow(graph: graphviz.Digraph, arrow: Arrow, holder: Box) -> None:
    source, target = arrow.source, arrow.target
    turn = f"{source.id}_to_{target.id}"
    style = {"color": ALERT, "style": "dashed"} if arrow.taken == 0 else {}
    label = edge_label(arrow.labels)
    related = source.node in target.node.chain or target.node in source.node.chain
    if related and (source.children or target.children):
        # Graphviz cannot join a cluster to itself or its contents, so turn at a point outside.
        graph.node(turn, label="", shape="point", width="0.01")
        graph.edge(_bottom(source), turn, label, ltail=_cluster(source), dir="none", **style)
        graph.edge(_bottom(target), turn, ltail=_cluster(target), dir="back", **style)
        return
    # Every edge is laid out downwards, from the foot of one box to the head of the other, so
    # that states keep their declared order and no label falls inside a box.
    upper, lower = sorted((source, target), key=_position)
    down = {"dir": "forward" if upper is source else "back", **style}
    if upper.node.parent is lower.node.parent:
        tail, head = _cluster(upper), _cluster(lower)
        graph.edge(_bottom(upper), _top(lower), label, ltail=tail, lhead=head, **down)
        return
    # An edge that crosses a border carries its label on a stretch outside it.
    graph.node(turn, label="", shape="point", width="0.01")
    plain = {**style, "dir": "none"}
    first, second = (plain, down) if upper is source else (down, plain)
    above, below = (label, None) if upper.node.parent is holder.node else (None, label)
    graph.edge(_bottom(upper), turn, above, ltail=_cluster(upper), **first)
    graph.edge(turn, _top(lower), below, lhead=_cluster(lower), **second)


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
    return _bottom(max(box.children, key=_position)) if box.children else box.id
