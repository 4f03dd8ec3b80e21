"""Reading a table of covariates in time."""

import pandas as pd

from gsmix_jax.data.reading.numbers import read_numbers
from gsmix_jax.data.reading.options import Options
from gsmix_jax.data.reading.paths import Paths
from gsmix_jax.data.reading.sources import read_tables
from gsmix_jax.data.reading.time_columns import read_times
from gsmix_jax.data.reading.units import split_heading
from gsmix_jax.errors import InputError, warn


def read_covariates(path: Paths, options: Options) -> pd.DataFrame:
    """Read a table with a year or a date in each row, and a headed column for each covariate.

    Units in a heading, as in "gmst (K)", are no part of the covariate's name.
    """
    table, *others = (contents := read_tables(path, options)).tables
    for notice in table.files[0].notices:
        warn(notice)
    times, used = read_times(table, range(len(table.header)))
    columns = [k for k in range(len(table.header)) if k not in used]
    if others or times is None or not columns or not table.headed:
        raise InputError(
            f"{contents.name} must be one table with a column headed year or date, and a column "
            "for each covariate, as in year,gmst"
        )

    def locate(row: int, k: int) -> str:
        return f"{table.place(row)}, column {table.label(columns[k])}"

    options.codes.blank(values := read_numbers(table, columns, locate), locate, positive=False)
    return pd.DataFrame(
        values, times, pd.Index([split_heading(table.header[k])[0] for k in columns])
    )
