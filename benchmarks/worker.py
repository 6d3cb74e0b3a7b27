"""Run one measurement in this process and print it as JSON, so that no two thread pools ever meet.

It works only after a line on its input, and gives up its turn with a line on its output.
"""

import importlib
import json
import os
import sys

from benchmarks.workloads import peak_memory

if __name__ == "__main__":
    side, name, arguments = sys.argv[1], sys.argv[2], json.loads(sys.argv[3])
    sys.stdin.readline()  # Even the imports wait for this process's turn.
    os.environ["JAX_ENABLE_X64"] = str(arguments.get("dtype") == "float64")
    sys.path[:0] = sys.argv[4:]  # Another version of jaxpr.
    found = getattr(importlib.import_module(f"benchmarks.{side}"), name)(**arguments)
    print(json.dumps({"memory": peak_memory()} | found))
