"""The data of an event for a machine that came from `transitions`."""

from typing import Any


class Arguments:
    """Several `args` and `kwargs` for a trigger of a machine that came from `transitions`.

    As in `machine.send("heat", Arguments(180, fan=True))`.
    """

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        self.args = args
        self.kwargs = kwargs
