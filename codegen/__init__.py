"""Charts, controllers, supervisors and planners as C99."""

from .compiled import compile_c
from .export import export_c

__all__ = ["compile_c", "export_c"]
