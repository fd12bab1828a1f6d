"""Who may look, and who may act."""

from __future__ import annotations

import hmac
import ipaddress
import os
import secrets
import socket
from collections.abc import Iterable
from typing import Literal
from urllib.parse import urlsplit

Role = Literal["operator", "viewer"]


class Access:
    def __init__(self, token: str | None, host: str, names: Iterable[str]) -> None:
        token = token or os.environ.get("HOLDBAND_TOKEN") or secrets.token_urlsafe(24)
        # Derived, so that a fixed token gives fixed links, and no cookie gives the token away.
        self.tokens: dict[Role, str] = {"operator": token, "viewer": _derived(token, "viewer")}
        self.cookies = {role: _derived(each, "cookie") for role, each in self.tokens.items()}
        self._is_local = _is_loopback(host)
        self._names = {"localhost", host.lower(), *(name.lower() for name in names)}
        if not self._is_local:
            own = socket.gethostname().lower()
            self._names |= {own, f"{own}.local"}

    def role_of_token(self, given: str) -> Role | None:
        return _match(given, self.tokens)

    def role_of_cookie(self, given: str) -> Role | None:
        return _match(given, self.cookies)

    def knows_host(self, header: str) -> bool:
        """Another site could point its own name at this address, but it cannot own an address."""
        try:
            name = urlsplit(f"//{header}").hostname or ""
            if name in self._names:
                return True
            return ipaddress.ip_address(name).is_loopback or not self._is_local
        except ValueError:
            return False


def is_own_origin(origin: str, host: str) -> bool:
    return origin.lower() in (f"http://{host.lower()}", f"https://{host.lower()}")


def _match(given: str, known: dict[Role, str]) -> Role | None:
    found = [
        role for role, each in known.items() if hmac.compare_digest(_bytes(given), _bytes(each))
    ]
    return found[0] if found else None


def _derived(token: str, purpose: str) -> str:
    return hmac.new(_bytes(token), purpose.encode(), "sha256").hexdigest()[:32]


def _bytes(text: str) -> bytes:
    return text.encode(errors="backslashreplace")


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"
