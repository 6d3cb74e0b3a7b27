import jax
import pytest
from hypothesis import settings

settings.register_profile("jaxpr", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("jaxpr")


@pytest.fixture
def x64():
    """float64 for the pure core. `solve` and `sweep` are tested without it, as users call them."""
    with jax.enable_x64(True):
        yield


@pytest.fixture(autouse=True, scope="module")
def _release_compiled_code():
    """Hundreds of compiled solvers in one process would exhaust its memory mappings."""
    yield
    jax.clear_caches()
