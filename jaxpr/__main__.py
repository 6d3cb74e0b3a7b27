"""`python -m jaxpr` is the `jaxpr` command."""

from jaxpr.cli import main

main()
