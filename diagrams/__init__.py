"""Pictures of charts."""

from .formats import render, to_dot

__all__ = ["render", "to_dot"]
