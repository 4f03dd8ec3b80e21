"""Reading names and arrays from files and frames, in the layouts that people use.

A file or a frame first becomes a `Table`, so that one set of rules reads both. The steps are:

1. `paths` and `archives` find the files, and `sources` reads each by its kind.
2. `parsing` makes tables of text, by way of `splitting`, `header` and `ragged`.
3. `sorting` tells the tables of values from lists of stations and from notes.
4. `value_table` reads each as a `wide_table` or a `long_table`, and `blocks` joins them.

The other modules each know one kind of cell or column, such as `dates`, `degrees` or `quality`.
"""
