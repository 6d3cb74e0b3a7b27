"""The first release, unpacked from the repository's history, to be measured beside this tree."""

import atexit
import functools
import io
import shutil
import subprocess
import tarfile
import tempfile
from pathlib import Path

COMMIT = "f3b6b26"
ROOT = Path(__file__).parents[1]


@functools.cache
def folder() -> str:
    """It holds that release's package, and goes first on a worker's path."""
    archive = subprocess.run(["git", "archive", COMMIT, "jaxpr"], cwd=ROOT, check=True, capture_output=True).stdout
    target = tempfile.mkdtemp(prefix="jaxpr-release-")
    atexit.register(shutil.rmtree, target, ignore_errors=True)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(target, filter="data")
    return target
