"""The Modbus TCP driver, on pymodbus."""

from __future__ import annotations

import struct
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from itertools import pairwise
from typing import Any, Literal

from ..hsm.errors import suggest
from ..hsm.quantities import finite, keep_as_floats, positive
from .connection import Beat, as_bit

_FORMATS = {
    "int16": "h",
    "uint16": "H",
    "int32": "i",
    "uint32": "I",
    "float32": "f",
    "float64": "d",
}
_READS = {
    "holding": "read_holding_registers",
    "input": "read_input_registers",
    "coil": "read_coils",
    "discrete": "read_discrete_inputs",
}
_MOST_WORDS = 123  # that one write may carry; a read may have 125


@dataclass(frozen=True)
class Register:
    """A Modbus point, whose value is `raw * scale + offset`.

    Args:
        address: As sent on the wire, from 0: a manual's 40001 is holding register 0.
        type: int16, uint16, int32, uint32, float32 or float64. Bits ignore it.
        table: "holding" or "coil", or to read only, "input" or "discrete".
        word_order: "big" has the high word first.
    """

    address: int
    type: str = "uint16"
    _: KW_ONLY
    table: Literal["holding", "input", "coil", "discrete"] = "holding"
    word_order: Literal["big", "little"] = "big"
    scale: float = 1.0
    offset: float = 0.0

    def __post_init__(self) -> None:
        for name, known in (
            ("type", _FORMATS),
            ("table", _READS),
            ("word_order", ("big", "little")),
        ):
            if (value := getattr(self, name)) not in known:
                raise ValueError(f"a register has no {name} {value!r}{suggest(value, known)}")
        if not isinstance(self.address, int) or self.address < 0 or self.end > 65536:
            raise ValueError(f"a register's address must be from 0 to 65535, not {self.address!r}")
        keep_as_floats(self, finite, "scale", "offset")
        positive("the size of scale", abs(self.scale))

    @property
    def is_bit(self) -> bool:
        return self.table in ("coil", "discrete")

    @property
    def end(self) -> int:
        return self.address + (
            1 if self.is_bit else struct.calcsize(">" + _FORMATS[self.type]) // 2
        )

    def decode(self, words: Sequence[int]) -> float:
        raw = words[0]
        if not self.is_bit:
            packed = struct.pack(f">{len(words)}H", *self._ordered(words))
            (raw,) = struct.unpack(">" + _FORMATS[self.type], packed)
        return raw * self.scale + self.offset

    def encode(self, value: float) -> list[int]:
        raw = (value - self.offset) / self.scale
        if self.is_bit:
            return [as_bit(value if isinstance(value, Beat) else raw)]
        try:
            packed = struct.pack(
                ">" + _FORMATS[self.type], raw if "float" in self.type else round(raw)
            )
        except (struct.error, OverflowError):
            raise ValueError(f"{value:g} does not fit in {self}") from None
        return self._ordered(struct.unpack(f">{len(packed) // 2}H", packed))

    def _ordered(self, words: Sequence[int]) -> list[int]:
        return list(words if self.word_order == "big" else reversed(words))

    def __repr__(self) -> str:
        return f"{self.table} {self.address}" + ("" if self.is_bit else f" ({self.type})")


class Modbus:
    """A Modbus TCP server. Its points are Registers, and neighbouring ones go in one request."""

    networked = True

    def __init__(
        self, host: str, port: int = 502, *, device_id: int = 1, timeout: float = 1.0
    ) -> None:
        try:
            from pymodbus.client import ModbusTcpClient
        except ImportError:
            raise ImportError("Modbus needs pymodbus: install holdband's 'modbus' extra") from None
        self.timeout = positive("timeout", timeout)
        self._name = f"modbus://{host}:{port}"
        self._device_id = device_id
        self._client = ModbusTcpClient(host, port=port, timeout=timeout, retries=0)
        self._open = False

    def check(self, read: Sequence[Any], written: Sequence[Any]) -> None:
        for point in (*read, *written):
            if not isinstance(point, Register):
                raise ValueError(f"a Modbus point must be a Register, not {point!r}")
        for point in written:
            if point.table not in ("holding", "coil"):
                raise ValueError(f"{point} cannot be written")
        for first, second in pairwise(_in_order(written)):
            if first.table == second.table and second.address < first.end:
                raise ValueError(f"{first} and {second} overlap")

    def read(self, points: Sequence[Register]) -> list[float | Exception]:
        found: dict[Register, float | Exception] = {}
        for block in _blocks(set(points)):
            self._read(block, found)
        return [found[point] for point in points]

    def write(self, values: Mapping[Register, float]) -> dict[Register, Exception]:
        words: dict[Register, list[int]] = {}
        failed: dict[Register, Exception] = {}
        for point, value in values.items():
            try:
                words[point] = point.encode(value)
            except ValueError as error:
                failed[point] = error
        for block in _blocks(words):
            self._write(block, words, failed)
        return failed

    def stored(self, point: Register, value: float) -> float:
        return point.decode(point.encode(value))

    def close(self) -> None:
        self._open = False
        self._client.close()  # type: ignore[no-untyped-call]

    def __str__(self) -> str:
        return self._name

    def _request(self, method: str, *arguments: Any, **options: Any) -> Any:
        """A dead server raises; a bad address gives an error response."""
        if self._open and not self._client.connected:
            # pymodbus would reconnect unseen, and the commands would not be written again.
            raise ConnectionError("the server closed the connection")
        self._open = True
        return getattr(self._client, method)(*arguments, device_id=self._device_id, **options)

    def _read(self, block: list[Register], found: dict[Register, float | Exception]) -> None:
        start, count = block[0].address, max(point.end for point in block) - block[0].address
        reply = self._request(_READS[block[0].table], start, count=count)
        if not reply.isError():
            words = reply.bits if block[0].is_bit else reply.registers
            if len(words) < count:
                raise ConnectionError(f"asked for {count} values at {start}, and got {len(words)}")
            found.update({p: p.decode(words[p.address - start : p.end - start]) for p in block})
        elif halves := _halves(block, reply):
            for half in halves:
                self._read(half, found)
        else:
            found.update(dict.fromkeys(block, _refusal(reply)))

    def _write(
        self,
        block: list[Register],
        words: Mapping[Register, list[int]],
        failed: dict[Register, Exception],
    ) -> None:
        data = [word for point in block for word in words[point]]
        method = "write_coil" if block[0].is_bit else "write_register"
        if len(data) == 1:
            reply = self._request(method, block[0].address, data[0])
        else:
            reply = self._request(method + "s", block[0].address, data)
        if reply.isError() and (halves := _halves(block, reply)):
            for half in halves:
                self._write(half, words, failed)
        elif reply.isError():
            failed.update(dict.fromkeys(block, _refusal(reply)))


def _halves(block: list[Register], reply: Any) -> list[list[Register]]:
    """After an illegal function, address or value, the parts to try again, to spare the rest."""
    middle = len(block) // 2
    return [block[:middle], block[middle:]] if middle and reply.exception_code <= 3 else []


def _refusal(reply: Any) -> Exception:
    names = {1: "illegal function", 2: "illegal address", 3: "illegal value", 4: "device failure"}
    code = int(reply.exception_code)
    return ValueError(f"Modbus exception {code}" + (f", {names[code]}" if code in names else ""))


def _in_order(points: Iterable[Register]) -> list[Register]:
    return sorted(points, key=lambda point: (point.table, point.address))


def _blocks(points: Iterable[Register]) -> list[list[Register]]:
    """Runs with no gaps, since a device may refuse the addresses between two points."""
    blocks: list[list[Register]] = []
    for point in _in_order(points):
        run = blocks[-1] if blocks else []
        adjoins = run and run[-1].table == point.table and point.address <= run[-1].end
        if adjoins and point.end - run[0].address <= _MOST_WORDS:
            run.append(point)
        else:
            blocks.append([point])
    return blocks
