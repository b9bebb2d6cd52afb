"""The model of who chose what, which ranks the lists."""
