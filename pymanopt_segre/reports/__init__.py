"""Figures, tables and HTML reports, for the command, `plots` and the results. Nothing is public."""

__all__: list[str] = []
