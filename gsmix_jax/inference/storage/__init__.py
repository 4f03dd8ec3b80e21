"""Saved results: the archive, the encoding of models in it, and its formats."""
