"""How a reading follows from A x."""
