"""The OPC UA driver, on asyncua."""

from __future__ import annotations

import asyncio
import contextlib
import logging
import os
import threading
from collections.abc import Coroutine, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ..hsm.quantities import positive
from .connection import as_bit

T = TypeVar("T")
File = str | os.PathLike[str]
_INTEGER_BITS = {
    "SByte": 8,
    "Byte": 8,
    **{f"{u}Int{n}": n for u in ("", "U") for n in (16, 32, 64)},
}


class OpcUa:
    """An OPC UA server. Its points are node ids, such as "ns=2;s=FIC_101.PV".

    Args:
        user, password: To log in with. Without a certificate the password may travel as plain text.
        certificate, private_key: This client's, to sign and encrypt with Basic256Sha256.
        server_certificate: The one to trust; without it, whichever the server presents.
    """

    networked = True

    def __init__(
        self,
        url: str,
        *,
        user: str | None = None,
        password: str | None = None,
        certificate: File | None = None,
        private_key: File | None = None,
        private_key_password: str | None = None,
        server_certificate: File | None = None,
        timeout: float = 2.0,
    ) -> None:
        try:
            import asyncua
        except ImportError:
            raise ImportError("OPC UA needs asyncua: install holdband's 'opcua' extra") from None
        if "@" in url or not url.startswith("opc.tcp://"):  # not echoed: it may hold a password
            raise ValueError("give the url as opc.tcp://host:port, and user and password apart")
        if bool(certificate) != bool(private_key) or (server_certificate and not certificate):
            raise ValueError("encryption needs both certificate and private_key")
        for file in filter(None, (certificate, private_key, server_certificate)):
            Path(file).stat()
        # At DEBUG, asyncua logs each request whole.
        logging.getLogger("asyncua.client.ua_client.UASocketProtocol").addFilter(_has_no_login)
        self.timeout = positive("timeout", timeout)
        self._ua: Any = asyncua.ua
        self._url, self._user, self._password = url, user, password
        self._files: list[Any] = [
            f and os.fspath(f) for f in (certificate, private_key, server_certificate)
        ]
        self._key_password = private_key_password
        self._client: Any = None
        self._loop: asyncio.AbstractEventLoop | None = None
        self._types: dict[str, Any] = {}

    def check(self, read: Sequence[Any], written: Sequence[Any]) -> None:
        for point in (*read, *written):
            try:
                self._ua.NodeId.from_string(point)
            except Exception:
                raise ValueError(f"{point!r} is not a node id such as 'ns=2;s=Flow'") from None

    def read(self, points: Sequence[str]) -> list[float | Exception]:
        nodes = [self._connected().get_node(point) for point in points]
        return [_number(each) for each in self._call(self._client.read_attributes(nodes))]

    def write(self, values: Mapping[str, float]) -> dict[str, Exception]:
        client, ua = self._connected(), self._ua
        failed: dict[str, Exception] = {}
        ready = {}
        for point, value in values.items():
            try:
                # Many servers refuse a write that carries a status or a time.
                ready[point] = ua.DataValue(self._variant(point, value), StatusCode=None)
            except (ua.UaStatusCodeError, ValueError) as error:
                failed[point] = error
        if ready:
            ids = [ua.NodeId.from_string(point) for point in ready]
            statuses = self._call(client.uaclient.write_attributes(ids, list(ready.values())))
            pairs = zip(ready, statuses, strict=True)
            failed.update({point: ValueError(s.name) for point, s in pairs if not s.is_good()})
        return failed

    def stored(self, point: str, value: float) -> float:
        variant = self._variant(point, value)
        single = variant.VariantType.name == "Float"
        return float(np.float32(variant.Value) if single else variant.Value)

    def close(self) -> None:
        if self._loop:
            with contextlib.suppress(Exception):
                self._call(self._client.disconnect())
            with contextlib.suppress(Exception):
                self._call(self._drop())
            self._loop.call_soon_threadsafe(self._loop.stop)
        self._client = self._loop = None
        self._types.clear()

    def __str__(self) -> str:
        return self._url

    def _connected(self) -> Any:
        if self._loop is None:
            # A loop that keeps running, since the session renews itself between our calls.
            self._loop = asyncio.new_event_loop()
            threading.Thread(target=_serve, args=[self._loop], daemon=True).start()
            self._call(self._connect(), requests=4)
        return self._client

    def _call(self, work: Coroutine[Any, Any, T], requests: int = 1) -> T:
        assert self._loop
        bounded = asyncio.wait_for(work, self.timeout * requests)
        return asyncio.run_coroutine_threadsafe(bounded, self._loop).result()

    async def _connect(self) -> None:
        from asyncua import Client
        from asyncua.crypto import security_policies, uacrypto
        from cryptography import x509

        client = self._client = Client(
            self._url, self.timeout, watchdog_intervall=max(self.timeout, 5)
        )
        client.session_timeout = 30_000  # ms; a server has few sessions, so free a dead one soon
        if self._user is not None:
            client.set_user(self._user)
            client.set_password(self._password or "")
        certificate, key, trusted = self._files
        if certificate and key:
            # Servers insist that the client's URI is the one in its certificate.
            for extension in (await uacrypto.load_certificate(certificate)).extensions:
                if isinstance(extension.value, x509.SubjectAlternativeName):
                    uris = extension.value.get_values_for_type(x509.UniformResourceIdentifier)
                    client.application_uri = next(iter(uris), client.application_uri)
            policy = security_policies.SecurityPolicyBasic256Sha256
            await client.set_security(policy, certificate, key, self._key_password, trusted)
        await client.connect()

    async def _drop(self) -> None:
        self._client.disconnect_socket()

    def _variant(self, point: str, value: float) -> Any:
        if point not in self._types:
            node = self._client.get_node(point)
            self._types[point] = self._call(node.read_data_type_as_variant_type(), requests=2)
            if self._types[point].name == "Variant":  # an abstract type: keep that of its value
                held = self._call(node.read_data_value()).Value.VariantType
                self._types[point] = self._ua.VariantType.Double if held.name == "Null" else held
        kind = self._types[point]
        if bits := _INTEGER_BITS.get(kind.name):
            least = 0 if kind.name.startswith(("U", "Byte")) else -(2 ** (bits - 1))
            if least <= round(value) < least + 2**bits:
                return self._ua.Variant(round(value), kind)
        elif kind.name == "Boolean":
            return self._ua.Variant(as_bit(value), kind)
        elif kind.name == "Float" and abs(value) < 3.4e38:
            return self._ua.Variant(float(value), kind)
        elif kind.name == "Double":
            return self._ua.Variant(float(value), self._ua.VariantType.Double)
        raise ValueError(f"{value:g} does not fit in a node of type {kind.name}")


def _number(answer: Any) -> float | Exception:
    if answer.StatusCode is not None and not answer.StatusCode.is_good():
        return ValueError(answer.StatusCode.name)
    value = answer.Value.Value
    return float(value) if isinstance(value, int | float) else ValueError("it is not a number")


def _serve(loop: asyncio.AbstractEventLoop) -> None:
    with asyncio.Runner(loop_factory=lambda: loop) as runner:  # cancels what is left at the end
        runner.get_loop().run_forever()


def _has_no_login(record: logging.LogRecord) -> bool:
    return record.levelno > logging.DEBUG or "ActivateSessionRequest" not in record.getMessage()
