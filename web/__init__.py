"""The operator's screen. It needs the `web` extra."""

from .screen import Screen

__all__ = ["Screen"]
