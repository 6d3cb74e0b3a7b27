"""The five papers' experiments, one module a paper. Installed as `jaxpr_experiments`."""
