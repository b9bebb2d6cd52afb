"""The results of `impute`: the filled file, the table of fills and the report."""
