"""Showing as a diagram in Jupyter."""


class Drawable:
    def _repr_svg_(self) -> str | None:
        # Drawing is a layer above this one, so it is found through an entry point.
        from importlib.metadata import entry_points

        for entry in entry_points(group="holdband.display", name="svg"):
            return str(entry.load()(self))
        return None
