"""Where a machine is: its active states, its history and its timers."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any

from .engine import Engine
from .guards import Guard, Held, Test
from .layout import Edge, Layout, Node, descend, entries

Table = tuple[tuple[Test, int, Edge], ...]  # each test, with the index of its model


class Region:
    """A child machine: one engine, and the guards to try while its present leaf is active."""

    __slots__ = ("_engine", "leaf", "table")

    def __init__(self, node: Node) -> None:
        leaf = node
        while leaf.initial:
            leaf = leaf.initial
        self.leaf = leaf
        self._engine: Engine | None = None
        self.table: Table = ()

    @property
    def engine(self) -> Engine:
        """Made on first use. Engines are bulky and seldom read, so if they were made along with
        their machines they would spread a large plant's busy objects thinly over memory."""
        if self._engine is None:
            self._engine = Engine(self.leaf.region, self.leaf)
        return self._engine


class Configuration:
    __slots__ = ("__dict__", "models", "t")

    def __init__(self, layout: Layout, model: Any) -> None:
        self.layout = layout
        self.models = layout.models(model)
        self.t = -math.inf
        self.data: Any = None  # of the event being handled
        self.regions = {node: Region(node) for node in layout.nodes if node.is_region}
        self.root = self.regions[layout.root]
        self.last_child: dict[Node, Node] = {}  # the active child, or the one active last
        self.entered_at: dict[Node, float] = {}
        self.repeated_at: dict[Node, float] = {}
        self.held_since: dict[tuple[Edge, int], float] = {}
        self.forced: dict[Guard, bool] = {}  # by the test kit
        self._tests: dict[Edge, Test] = {}
        self._tables: dict[Node, Table] = {}
        self._replaced: frozenset[Edge] = frozenset()

    def active(self, node: Node | None = None) -> list[Node]:
        """`node`, by default the root, and the active nodes within it, outermost first."""
        node = node or self.layout.root
        if not self.entered_at:
            return entries((node,), {})
        return descend(node, self.last_child.__getitem__)

    def enter(self, nodes: Iterable[Node]) -> None:
        """Make `nodes`, outermost first, the active ones, and start their timers."""
        for node in nodes:
            self.entered_at[node] = self.repeated_at[node] = self.t
            if self.held_since:
                for edge in node.timed_edges:
                    for slot in range(len(edge.helds)):
                        self.held_since.pop((edge, slot), None)
            if node.parent and not node.is_region:
                self.last_child[node.parent] = node
            if node.initial is None:
                region = self.regions[node.region]
                if region.leaf is not node:
                    region.leaf = region.engine.move_to(node)
                region.table = self._tables.get(node) or self._make_table(region.leaf)

    def is_complete(self, node: Node) -> bool:
        if node.is_parallel:
            # Regions move in order, so the last is the likeliest to be unfinished.
            return all(self.is_complete(region) for region in reversed(node.children))
        return node in self.last_child and self.last_child[node].state.final

    def passes(self, edge: Edge) -> bool:
        return bool(self._test(edge)(self.models[edge.owner.index]))

    def watch(self) -> None:
        """Sample the conditions of `held` now, and fire nothing."""
        for node in self.active() if self.entered_at else ():
            for edge in set(node.edges) - self._replaced:
                self._watcher(edge)(self.models[edge.owner.index])

    def force(self, answers: Mapping[Guard, bool]) -> None:
        self.forced.update(answers)
        self._tests.clear()
        self.force_edges({})

    def force_edges(self, tests: Mapping[Edge, Test]) -> None:
        """Put these tests in place of whole guards, timers and all."""
        self._tests.update(tests)
        self._replaced = self._replaced.union(tests)
        self._tables.clear()
        for region in self.regions.values():
            region.table = self._make_table(region.leaf)

    def _test(self, edge: Edge) -> Test:
        if edge not in self._tests:
            guard = edge.guard
            self._tests[edge] = _always if guard is None else EdgeContext(self, edge).bind(guard)
        return self._tests[edge]

    def _make_table(self, leaf: Node) -> Table:
        """Every guard to try in `leaf`, outermost first, so that a scan is one flat loop."""
        rows: list[tuple[Test, int, Edge]] = []
        for node in leaf.local_chain:
            for edge in node.timed_edges:
                if edge.helds and edge not in self._replaced:
                    rows.append((self._watcher(edge), edge.owner.index, edge))
                if edge.event is None:
                    rows.append((self._test(edge), edge.owner.index, edge))
        table = tuple(rows)
        if not self.forced and not self._replaced and leaf.has_plain_guards:
            table = leaf.shared_table = leaf.shared_table or table
        self._tables[leaf] = table
        return table

    def _watcher(self, edge: Edge) -> Test:
        """Keeps the timers of `held` going where `&`, `|` or a missing event would skip them."""
        tests = [EdgeContext(self, edge).bind(held) for held in edge.helds]

        def watch(model: Any) -> bool:
            for test in tests:
                test(model)
            return False

        return watch


class EdgeContext:
    """The guards' view of a configuration, from one edge."""

    __slots__ = ("_configuration", "_edge")

    def __init__(self, configuration: Configuration, edge: Edge) -> None:
        self._configuration = configuration
        self._edge = edge

    @property
    def model(self) -> Any:
        return self._configuration.models[self._edge.owner.index]

    def forced(self, guard: Guard) -> bool | None:
        forced = self._configuration.forced
        return forced.get(guard) if forced else None

    def bind(self, guard: Guard) -> Test:
        forced = self.forced(guard)
        return guard.bind(self) if forced is None else lambda model: forced

    def data(self) -> Any:
        return self._configuration.data

    def time_in_state(self) -> float:
        return self._configuration.t - self._configuration.entered_at[self._edge.source]

    def is_complete(self) -> bool:
        return self._configuration.is_complete(self._edge.source)

    def held_so_far(self, guard: Held) -> float:
        now, since = self._configuration.t, self._configuration.held_since
        return now - since.get((self._edge, self._edge.helds.index(guard)), now)

    def time_held(self, guard: Held, holds: bool) -> float:
        now, since = self._configuration.t, self._configuration.held_since
        key = (self._edge, self._edge.helds.index(guard))
        if not holds:
            since.pop(key, None)
            return 0.0
        return now - since.setdefault(key, now)


def _always(model: Any) -> bool:
    return True
