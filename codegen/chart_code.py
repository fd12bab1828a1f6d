"""A chart's states, transitions and timers as C functions that mirror the machine's step."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..hsm import Chart
from ..hsm.callables import name_of
from ..hsm.chart import Action
from ..hsm.guards import After, Both, Done, Either, Guard, Held, Not, Predicate, Seconds, seconds_of
from ..hsm.layout import Edge, Node
from .dialect import Dialect
from .naming import ExportError, Names, comment

Function = Callable[..., Any]


class Field(NamedTuple):
    """A member of the parameter struct."""

    type: str  # "real" or "tick"
    name: str
    value: str
    note: str = ""


@dataclass(frozen=True)
class Hook:
    """A user's Python function, which they write again in C."""

    name: str
    returns: str  # "bool", "void" or "tick"
    function: Function
    owner: Node  # whose model it takes
    wants_data: bool = False


class ChartCode:
    """The functions, and the struct members and hooks that they turn out to need.

    Args:
        built_in: The C for a shipped guard or action, or None for one that becomes a hook.
        durations: The C for the attributes that shipped timers name.
    """

    def __init__(
        self,
        chart: Chart,
        model: Any,
        prefix: str,
        dialect: Dialect,
        built_in: Callable[[Function], str | None],
        durations: Mapping[str, str],
    ) -> None:
        self.layout, self._p, self._dialect = chart.layout, prefix, dialect
        self._models = self.layout.models(model)
        self._built_in, self._durations = built_in, durations
        self._state_names, self._event_names, self._hook_names = Names("none"), Names(), Names()
        self._field_names = Names()
        self.hooks: dict[str, Hook] = {}
        self.parameters: dict[str, Field] = {}
        self.timers: dict[str, None] = {}
        self.watches: dict[str, None] = {}  # timers that stand at 0 while their condition is false
        for node in sorted(self.layout.nodes[1:], key=lambda node: len(node.chain)):
            self.state(node)
        self.composites = [node for node in self.layout.nodes if node.initial]
        self.events = {name: self.event(name) for name in sorted(self.layout.events)}
        self.functions = "\n".join(text for node in self.layout.nodes for text in self._of(node))

    def state(self, node: Node) -> str:
        return f"{self._p}_STATE_{self._id(node)}"

    def event(self, name: str) -> str:
        return f"{self._p}_EVENT_{self._event_names.get(name, name)}"

    def child(self, node: Node) -> str:
        """The member that holds a composite's active child, or the one that was active last."""
        return f"in_{self._id(node)}" if node.parent else "top"

    def hook(
        self, function: Function, returns: str, owner: Node, name: str = "", data: bool = False
    ) -> str:
        # One function on two models does two things, so it is two hooks.
        holder = next((node for node in reversed(owner.chain) if node.state.model), owner.chain[0])
        identity = (
            id(getattr(function, "__func__", function)),
            id(getattr(function, "__self__", None)),
        )
        unique = self._hook_names.get((identity, holder, returns), name or name_of(function))
        full = f"{self._p}_hook_{unique}"
        self.hooks[full] = Hook(full, returns, function, holder, data)
        return f"{full}(scan)"

    def _id(self, node: Node) -> str:
        return self._state_names.get(node, node.name) if node.parent else "NONE"

    def _call(self, kind: str, node: Node, *arguments: str) -> str:
        name = f"{kind}_{self._id(node)}" if node.parent else f"chart_{kind}"
        return f"{self._p}_{name}({', '.join(['scan', *arguments])})"

    def _function(
        self, returns: str, kind: str, node: Node, extra: str, body: Iterable[str]
    ) -> str:
        head = self._call(kind, node, *filter(None, [extra])).replace(
            "(scan", f"({self._p}_scan *scan"
        )
        return f"static {returns} {head}\n{{\n" + "".join(f"{x}\n" for x in _indented(body)) + "}\n"

    def _of(self, node: Node) -> Iterator[str]:
        if node.children:
            yield self._function("void", "enter", node, "bool deep", self._enter(node))
        yield self._function("void", "exit", node, "", self._exit(node))
        yield self._function("bool", "guards", node, "", self._guards(node))
        yield self._function("void", "handle", node, "", self._handle(node))
        yield self._function("void", "during", node, "", self._during(node))

    # Entries and exits

    def _begin(self, node: Node) -> Iterator[str]:
        if node.parent and not node.is_region:
            yield f"s->{self.child(node.parent)} = {self.state(node)};"
        if _is_timed(node):
            yield f"s->{self._timer(node)} = 0;"
        if node.state.every is not None:
            yield f"s->{self._repeat_timer(node)} = 0;"
        for edge in node.timed_edges:
            yield from (f"s->{self._watch(edge, held)} = 0;" for held in dict.fromkeys(edge.helds))
        yield from self._acts(node.state.on_enter, node.parent)

    def _entry(self, node: Node, deep: str) -> Iterator[str]:
        yield from [f"{self._call('enter', node, deep)};"] if node.children else self._begin(node)

    def _enter(self, node: Node) -> Iterator[str]:
        yield from self._begin(node)
        deep = "true" if node.history == "deep" else "deep"
        if node.initial is None:
            for region in node.children:
                yield from self._entry(region, deep)
            return
        if any(holder.history for holder in node.chain):
            others = [c for c in node.children if c is not node.initial and not c.state.final]
            cases = {child: [*self._entry(child, deep), "return;"] for child in others}
            resume = list(self._switch(node, cases))
            yield from resume if node.history or not resume else _block("if (deep)", resume)
        yield from self._entry(node.initial, deep)

    def _exit(self, node: Node) -> Iterator[str]:
        yield from self._within(node, "exit", _has_exit, reverse=True)
        yield from self._acts(node.state.on_exit, node.parent)

    def _fire(self, edge: Edge) -> Iterator[str]:
        yield from self._acts(edge.before, edge.owner)
        if edge.target and any(map(_has_exit, edge.source.chain[edge.level].walk())):
            yield f"{self._call('exit', edge.source.chain[edge.level])};"
        yield from self._acts(edge.between, edge.owner)
        if edge.target:
            for node in edge.target.chain[edge.level : -1]:
                yield from self._begin(node)
            yield from self._entry(edge.target, "false")
        yield from self._acts(edge.after, edge.owner)

    # The three parts of a step

    def _handle(self, node: Node) -> Iterator[str]:
        for edge in (edge for edge in node.edges if edge.event):
            tests = [f"scan->event == {self.event(edge.event or '')}"]
            tests += [] if edge.guard is None else [self._test(edge.guard, edge, nested=True)]
            yield comment(repr(edge))
            yield from _block(f"if ({' && '.join(tests)})", [*self._fire(edge), "return;"])
        yield from self._unless_paused(node, self._within(node, "handle", _has_events), "return;")

    def _guards(self, node: Node) -> Iterator[str]:
        for edge in node.timed_edges:
            yield from (f"(void){self._test(held, edge)};" for held in edge.helds)
            if edge.event is None and edge.transition:
                yield comment(repr(edge))
                fire = [*self._fire(edge), "return true;"]
                if edge.guard is None:
                    yield from fire
                    return
                yield from _block(f"if ({self._test(edge.guard, edge)})", fire)
        if node.is_parallel:
            yield from self._unless_paused(node, self._regions(node), "return false;")
            return
        cases = {
            c: [f"return {self._call('guards', c)};"] for c in node.children if _any(c, _has_guards)
        }
        yield from self._unless_paused(node, self._switch(node, cases), "return false;")
        yield "return false;"

    def _regions(self, node: Node) -> Iterator[str]:
        outer = [edge for holder in node.chain for edge in holder.timed_edges if not edge.event]
        tests = ["true" if e.guard is None else self._test(e.guard, e, nested=True) for e in outer]
        yield "bool moved = false;"
        for region in node.children:
            if tests and region is not node.children[0]:
                yield f"if (moved && ({' || '.join(tests)})) return true; /* the outer one wins */"
            yield f"if ({self._call('guards', region)}) moved = true;"
        yield "return moved;"

    def _during(self, node: Node) -> Iterator[str]:
        actions = self._acts(node.state.during, node.parent)
        if node.state.every is not None and node.parent:
            timer = f"s->{self._repeat_timer(node)}"
            period = self._ticks(node.state.every, node.parent, node, "every")
            actions = _block(
                f"if ({self._dialect.prefix}_reached({timer}, {period}))",
                [f"{timer} = 0;", *actions],
            )
        yield from actions
        yield from self._unless_paused(node, self._within(node, "during", _has_during), "return;")

    def _unless_paused(self, node: Node, body: Iterable[str], leave: str) -> Iterator[str]:
        lines = list(body)
        if lines and node.pause and node.pause.guard is not None:
            yield f"if ({self._test(node.pause.guard, node.pause)}) {leave} /* paused */"
        yield from lines

    def _within(
        self, node: Node, kind: str, needs: Callable[[Node], bool], reverse: bool = False
    ) -> Iterator[str]:
        children = [child for child in node.children if _any(child, needs)]
        if node.is_parallel:
            yield from (
                f"{self._call(kind, c)};" for c in (children[::-1] if reverse else children)
            )
        else:
            yield from self._switch(
                node, {c: [f"{self._call(kind, c)};", "break;"] for c in children}
            )

    def _switch(self, node: Node, cases: Mapping[Node, list[str]]) -> Iterator[str]:
        if cases:
            yield f"switch (s->{self.child(node)}) {{"
            for child, lines in cases.items():
                yield f"case {self.state(child)}:"
                yield from _indented(lines)
            yield from ("default:", "    break;", "}")

    # Guards, actions and timers

    def _acts(self, actions: Iterable[Action], owner: Node | None) -> Iterator[str]:
        for action in actions:
            assert owner
            call = self._built_in(action.function)
            yield f"{call or self.hook(action.function, 'void', owner, data=action.wants_data)};"

    def _test(self, guard: Guard, edge: Edge, nested: bool = False) -> str:
        shared = self._dialect.prefix
        match guard:
            case Predicate():
                call = self._built_in(guard.function)
                return call or self.hook(
                    guard.function, "bool", edge.owner, guard.name, guard.wants_data
                )
            case After():
                wait = self._ticks(guard.seconds, edge.owner, edge.source, "after")
                return f"{shared}_reached(s->{self._timer(edge.source)}, {wait})"
            case Held():
                wait = self._ticks(guard.seconds, edge.owner, edge.source, "held")
                condition = self._test(guard.condition, edge)
                return f"{shared}_held(&s->{self._watch(edge, guard)}, {condition}, {wait})"
            case Not():
                return "!" + self._test(guard.operand, edge, nested=True)
            case Both() | Either():
                parts = [self._test(each, edge, nested=True) for each in guard.operands]
                text = (" && " if isinstance(guard, Both) else " || ").join(parts)
                return f"({text})" if nested else text
            case Done():
                text = self._complete(edge.source)
                return f"({text})" if nested else text
        raise ExportError(f"the guard {type(guard).__name__} on {edge} has no C form")

    def _complete(self, node: Node) -> str:
        if node.is_parallel:
            return " && ".join(f"({self._complete(region)})" for region in node.children)
        finals = [
            f"s->{self.child(node)} == {self.state(c)}" for c in node.children if c.state.final
        ]
        return " || ".join(finals) or "false"

    def _ticks(self, seconds: Seconds, owner: Node, node: Node, role: str) -> str:
        model = self._models[owner.index]
        if callable(seconds):
            return self.hook(seconds, "tick", owner)
        if isinstance(seconds, str) and (shipped := self._durations.get(seconds)):
            return shipped
        if isinstance(seconds, str) and model is None:
            raise ExportError(f"{role}({seconds!r}) needs a model for its value; export a Machine")
        key, text = (id(model), seconds), str(seconds)
        if not isinstance(seconds, str):
            key, text = (id(node), seconds), f"{role}_{node.name}"
        name = "time_" + self._field_names.get(key, text)
        value = seconds_of(seconds)(model)
        self.parameters[name] = Field(
            "tick", name, self._dialect.ticks(text, value), f"{value:g} s"
        )
        return f"p->{name}"

    def _timer(self, node: Node) -> str:
        """States that are never active together share one."""
        depth = sum(map(_is_timed, node.local_chain))
        name = f"in_state_{node.region.index}_{depth}"
        self.timers[f"ticks_{name}"] = None
        return f"ticks_{name}"

    def _repeat_timer(self, node: Node) -> str:
        self.timers[name := f"ticks_repeat_{self._id(node)}"] = None
        return name

    def _watch(self, edge: Edge, held: Held) -> str:
        place = f"{edge.source.timed_edges.index(edge)}_{edge.helds.index(held)}"
        self.watches[name := f"held_{place}_{self._id(edge.source)}"] = None
        return name


def _is_timed(node: Node) -> bool:
    guards = (edge.guard for edge in node.timed_edges if edge.guard is not None)
    return any(isinstance(part, After) for guard in guards for part in guard.walk())


def _any(node: Node, needs: Callable[[Node], bool]) -> bool:
    return any(map(needs, node.walk()))


def _has_exit(node: Node) -> bool:
    return bool(node.state.on_exit)


def _has_during(node: Node) -> bool:
    return bool(node.state.during)


def _has_events(node: Node) -> bool:
    return any(edge.event for edge in node.edges)


def _has_guards(node: Node) -> bool:
    return any(edge.helds or not edge.event for edge in node.timed_edges)


def _indented(lines: Iterable[str]) -> Iterator[str]:
    return (f"    {line}" for line in lines)


def _block(head: str, body: Iterable[str]) -> Iterator[str]:
    yield head + " {"
    yield from _indented(body)
    yield "}"
