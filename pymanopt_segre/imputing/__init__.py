"""`impute`: what belongs in the gaps of data that only nearly has low rank."""
