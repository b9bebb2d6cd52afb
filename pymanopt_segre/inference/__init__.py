"""What the geometry knows of a fit: its conditioning, its errors, and what to measure next."""
