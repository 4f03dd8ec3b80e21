"""Reading names and arrays from files and frames, in the layouts that people use.

A file or a frame first becomes a `Table`, so that one set of rules reads both.
"""
