"""Fitting margins. A site's likelihood depends on a few numbers alone, its predictors, so one
small compiled kernel serves every way in which those vary, and Newton's method can be afforded.
"""
