"""From files and frames, as people lay them out, to names and arrays.

A file or a frame first becomes a `Table`, so that one set of rules reads both.
"""
