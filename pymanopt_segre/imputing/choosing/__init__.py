"""What held-out cells say of the candidates: the blend, and the size of its errors."""
