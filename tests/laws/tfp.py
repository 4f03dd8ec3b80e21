"""TensorFlow Probability for the tests of its own distributions."""

from importlib import import_module, metadata

import pytest


def import_tfp_or_skip():
    """Its release, which Colab has, cannot be imported beside any JAX that the library accepts."""
    try:
        metadata.version("tfp-nightly")
    except metadata.PackageNotFoundError:
        pytest.skip("the [tfp] extra is not installed")
    return import_module("tensorflow_probability.substrates.jax")
