"""Sites, records, readers and bundled data."""

from gsmix_jax.data import datasets
from gsmix_jax.data.files import read_csv
from gsmix_jax.data.records import Data
from gsmix_jax.data.sites import Sites, as_sites

__all__ = ["Data", "Sites", "as_sites", "datasets", "read_csv"]
