"""The `holdband` command and its reports."""

__all__: list[str] = []
