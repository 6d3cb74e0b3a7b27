"""Speed and memory of jaxpr against plain NumPy, and the default solver's targets. Run `python -m benchmarks`."""
