"""Tables of any kind, as columns: text, workbooks and Parquet."""
