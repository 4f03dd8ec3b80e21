import os
from contextlib import nullcontext
from importlib.metadata import version

import jax
import pytest
from hypothesis import settings
from jaxtyping import install_import_hook
from packaging.version import Version

# Compiling is nearly all of the suite's time, and these flags halve it. Tests in a new process
# run without them, and so does `XLA_FLAGS= make test`. Later releases refuse the second flag.
QUICK = "--xla_backend_optimization_level=0"
if Version(version("jaxlib")) < Version("0.11"):
    QUICK += " --xla_cpu_use_fusion_emitters=false"
os.environ.setdefault("XLA_FLAGS", QUICK)

# Shapes are checked where rows and sites could be mixed up unseen. The public functions check
# their own input, and their messages are under test.
SHAPED = [
    "gsmix_jax.special.linear",
    "gsmix_jax.models.mixtures.forms",
    "gsmix_jax.models.mixtures.density",
]
with install_import_hook(SHAPED, "beartype.beartype"):
    import gsmix_jax  # noqa: F401

jax.config.update("jax_numpy_rank_promotion", "raise")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="module")
def release_compiled_code():
    """Each compiled kernel holds memory mappings, and a process may have only so many."""
    yield
    with open("/proc/self/maps") if os.path.exists("/proc/self/maps") else nullcontext([]) as maps:
        crowded = sum(1 for _ in maps) > 30_000
    if crowded:
        jax.clear_caches()
