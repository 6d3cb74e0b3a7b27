"""Reconstructing an object from its diffraction pattern: the host runs many starts, and keeps what they agree on."""
