"""Reading problems from people's files and writing results. Nothing here imports JAX."""

from jaxpr.files.atomic import atomic_write
from jaxpr.files.decoding import read_text
from jaxpr.files.escaping import csv_text, safe_file_name
from jaxpr.files.frames import Arrays
from jaxpr.files.problem import LoadedProblem, load_problem
from jaxpr.files.solution import check_output, write_solution

__all__ = [
    "Arrays",
    "LoadedProblem",
    "atomic_write",
    "check_output",
    "csv_text",
    "load_problem",
    "read_text",
    "safe_file_name",
    "write_solution",
]
