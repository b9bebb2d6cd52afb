"""Results in Python: a view in a notebook, labelled tables and a report."""
