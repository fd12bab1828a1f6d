"""The web server, in a thread of its own."""

from __future__ import annotations

import asyncio
import contextlib
import logging
import socket
import threading

from aiohttp import web

_log = logging.getLogger("holdband")


def listening(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        )
    except (OSError, OverflowError) as error:
        raise ValueError(
            f"the screen cannot listen on {host}, port {port}: {error}; see --port"
        ) from None


class Server:
    def __init__(self, app: web.Application, listener: socket.socket) -> None:
        self._loop, self._stop = asyncio.new_event_loop(), asyncio.Event()
        self._thread = threading.Thread(
            target=self._run, args=(app, listener), name="holdband screen", daemon=True
        )
        self._thread.start()

    def close(self) -> None:
        with contextlib.suppress(RuntimeError):  # it has failed already
            self._loop.call_soon_threadsafe(self._stop.set)
        self._thread.join(3)

    def _run(self, app: web.Application, listener: socket.socket) -> None:
        try:
            self._loop.run_until_complete(self._serve(app, listener))
        except Exception:
            _log.exception("the screen has failed; control goes on")
        finally:
            listener.close()
            self._loop.close()

    async def _serve(self, app: web.Application, listener: socket.socket) -> None:
        # No access log, since a link has the token in it.
        runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.5, keepalive_timeout=30)
        await runner.setup()
        try:
            await web.SockSite(runner, listener).start()
            await self._stop.wait()
        finally:
            await runner.cleanup()
