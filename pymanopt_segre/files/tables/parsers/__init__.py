"""From the bytes of text, a workbook or Parquet to cells."""
