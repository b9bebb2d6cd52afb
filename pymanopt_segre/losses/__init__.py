"""What a misfit costs: each loss is one small object, in a file of its own."""
