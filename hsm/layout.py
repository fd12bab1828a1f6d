"""A chart with its nested charts unfolded into one tree of nodes and edges.

The machine, the diagrams, the checks and the C export all read this, so they cannot disagree.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import pairwise
from typing import TYPE_CHECKING, Any

from .errors import ChartError, suggest
from .guards import Done, Guard, Held, Predicate, done

if TYPE_CHECKING:
    from .chart import Action, State, Transition


class Node:
    """One place where a state is used. The root and each parallel region are nodes too."""

    def __init__(self, state: State, parent: Node | None, index: int) -> None:
        self.state = state
        self.name = state.name
        self.parent = parent
        self.index = index
        self.chain: tuple[Node, ...] = (*parent.chain, self) if parent else (self,)
        self.path = ".".join(node.name for node in self.chain[1:])
        self.top = self.chain[1].name if parent else ""
        self.is_parallel = bool(state.regions)
        self.is_region = parent is None or parent.is_parallel
        self.region: Node = self if parent is None or self.is_region else parent.region
        # Regions resume by the history of the state that holds them.
        self.history: str | None = state.history or (
            parent.history if parent and self.is_region else None
        )
        # Whether a step in this state has more to do than to try guards.
        self.is_busy = self.is_parallel or any(node.state.during for node in self.chain)
        self.children: list[Node] = []
        self.initial: Node | None = None
        self.edges: list[Edge] = []  # in order of priority
        self.pause: Edge | None = None
        self.shared_table: Any = None  # see has_plain_guards

    @property
    def has_plain_guards(self) -> bool:
        """Whether all that is tried in this leaf are functions of the model alone.

        Then every machine can use the same table of them, which spares the processor's cache.
        """
        edges = (edge for node in self.local_chain for edge in node.timed_edges)
        return all(not e.helds and (e.event or isinstance(e.guard, Predicate)) for e in edges)

    @property
    def local_chain(self) -> tuple[Node, ...]:
        """The nodes from this one's region down to itself."""
        return self.chain[len(self.region.chain) - 1 :]

    @property
    def timed_edges(self) -> list[Edge]:
        """Those whose guards can hold timers: the transitions, then the pause."""
        return [*self.edges, self.pause] if self.pause else self.edges

    def walk(self) -> Iterator[Node]:
        yield self
        for child in self.children:
            yield from child.walk()

    def __repr__(self) -> str:
        return f"Node({self.path!r})"


class Edge:
    """One transition from one source. Without a `transition` it is the source's pause guard."""

    def __init__(
        self, owner: Node, source: Node, target: Node | None, transition: Transition | None
    ) -> None:
        self.owner = owner  # the node whose chart declares it, and whose model it takes
        self.source = source
        self.target = target
        self.transition = transition
        self.event = transition.on if transition else None
        self.actions: tuple[Action, ...] = transition.action if transition else ()
        # Only charts read from `transitions` act before the exits or after the entries.
        self.before, self.between, self.after = (
            tuple(a for a in self.actions if getattr(a.function, "_phase", None) == phase)
            for phase in ("before", None, "after")
        )
        self.guard: Guard | None = transition.when if transition else source.state.pause
        if self.event is None and self.guard is None and source.children:
            self.guard = done
        parts = list(self.guard.walk()) if self.guard is not None else []
        self.helds = [part for part in parts if isinstance(part, Held)]
        self.waits_for_completion = any(isinstance(part, Done) for part in parts)
        # The depth of the outermost states that it exits and enters.
        pairs = zip(source.chain[:-1], (target or source).chain[:-1], strict=False)
        self.level = sum(a is b for a, b in pairs)
        self.route = target.chain[self.level :] if target else ()
        # Between two innermost states these are always the same; None where they can vary.
        exits = list(source.chain[self.level :][::-1]) if target else []
        self.fixed_exits = None if target and source.children else exits
        self.fixed_entries = None if target and target.children else list(self.route)

    def label(self, model: Any = None) -> str:
        """`event [guard] / action`, without the parts that it lacks."""
        parts = [self.event] if self.event else []
        if self.guard is not None:
            parts.append(f"[{self.guard.describe(model)}]")
        if self.actions:
            parts.append("/ " + ", ".join(action.name for action in self.actions))
        return " ".join(parts)

    def describe(self, model: Any = None) -> str:
        target = self.target.path if self.target else "(internal)"
        return f"{self.source.path} -> {target} {self.label(model)}".rstrip()

    def __repr__(self) -> str:
        return self.describe()


class Layout:
    def __init__(self, root: State) -> None:
        self.name = root.name
        self.nodes: list[Node] = []
        self.edges: list[Edge] = []
        self.by_path: dict[str, Node] = {}
        self.root = self._add(root, None)
        for node in self.nodes:
            self._connect(node)
        self.events = frozenset(edge.event for edge in self.edges if edge.event)

    def find(self, path: str) -> Node:
        if path not in self.by_path:
            raise self._error(f"there is no state {path!r}{suggest(path, self.by_path)}")
        return self.by_path[path]

    def configuration(self, paths: Iterable[str]) -> list[Node]:
        """The active nodes, outermost first, when these are active and the rest are initial."""
        chosen: dict[Node, Node] = {}
        for path in paths:
            for parent, child in pairwise(self.find(path).chain):
                if not child.is_region and chosen.setdefault(parent, child) is not child:
                    raise self._error(
                        f"{chosen[parent].path!r} and {child.path!r} cannot both be active"
                    )
        return descend(self.root, lambda node: chosen.get(node) or node.initial or node)

    def models(self, model: Any) -> list[Any]:
        """For each node, the model that what is nested in it takes."""
        models: list[Any] = []
        for node in self.nodes:
            outer = models[node.parent.index] if node.parent else model
            pick = node.state.model
            if pick is None or outer is None:
                models.append(outer)
            else:
                models.append(getattr(outer, pick) if isinstance(pick, str) else pick(outer))
        return models

    def _error(self, message: str) -> ChartError:
        return ChartError(f"chart {self.name!r}: {message}")

    def _add(self, state: State, parent: Node | None) -> Node:
        node = Node(state, parent, len(self.nodes))
        self.nodes.append(node)
        if parent and self.by_path.setdefault(node.path, node) is not node:
            raise self._error(f"the state name {node.path!r} is repeated")
        for child in state.chart.states if state.chart else state.regions:
            node.children.append(self._add(child, node))
        if state.chart:
            names = {child.name: child for child in node.children}
            initial = state.chart.initial
            if not isinstance(initial, str) or initial not in names:
                hint = suggest(initial, names)
                raise self._error(f"the initial state {initial!r} is not one of its states{hint}")
            node.initial = names[initial]
        return node

    def _connect(self, node: Node) -> None:
        if node.parent and node.state.pause is not None:
            node.pause = Edge(node.parent, node, None, None)
        prefix = f"{node.path}." if node.parent else ""
        for transition in node.state.chart.transitions if node.state.chart else ():
            target = None if transition.target is None else self.find(prefix + transition.target)
            for source in transition.sources:
                edge = Edge(node, self.find(prefix + source), target, transition)
                self._check(edge)
                edge.source.edges.append(edge)
                self.edges.append(edge)

    def _check(self, edge: Edge) -> None:
        source = edge.source
        for end in (source, edge.target or source):
            if end.region is not edge.owner.region:
                raise self._error(
                    f"{edge} crosses the border of the region {end.region.path!r}; "
                    "declare it in the region's own chart, or on the state that holds the regions"
                )
        if source.state.final and source.parent is edge.owner:
            raise self._error(f"{edge} leaves the final state {source.path!r}")
        if edge.waits_for_completion and not source.children:
            raise self._error(f"{edge} waits for done, but {source.path!r} nests no chart")


def entries(
    route: tuple[Node, ...], remembered: Mapping[Node, Node], deep: bool = False
) -> list[Node]:
    """The nodes that are entered, in order, going down `route` and on to the innermost."""
    *outer, node = route
    entered = [*outer, node]
    resumes = deep or node.history
    deep = deep or node.history == "deep"
    if node.initial:
        child = remembered.get(node, node.initial) if resumes else node.initial
        # A chart that had finished starts afresh.
        return entered + entries((node.initial if child.state.final else child,), remembered, deep)
    for region in node.children:
        entered += entries((region,), remembered, deep)
    return entered


def descend(node: Node, active_child: Callable[[Node], Node]) -> list[Node]:
    """`node` and the active nodes within it, outermost first."""
    found = [node]
    for child in [active_child(node)] if node.initial else node.children:
        found += descend(child, active_child)
    return found
