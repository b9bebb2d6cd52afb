"""Tables as tensors: the role of each column, and pandas frames in and out."""
