"""`python -m gsmix_jax` is the `gsmix` command."""

from gsmix_jax.cli import main

main()
