"""From instruments' exports, and the tables beside them, to matrices and sets."""
