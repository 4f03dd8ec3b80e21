"""The `gsmix` command."""

from gsmix_jax.cli.app import main

__all__ = ["main"]
