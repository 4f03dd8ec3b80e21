"""The coordinates that a table of values gives for its own stations."""

import numpy as np
import pandas as pd

from gsmix_jax.data.reading.coordinates import coordinate_columns, has_coordinates, read_coordinates
from gsmix_jax.data.reading.numbers import is_gap, is_number
from gsmix_jax.data.reading.preamble import listed_stations, station_point
from gsmix_jax.data.reading.stations import Stations
from gsmix_jax.data.reading.table import Table


def says_where(table: Table) -> bool:
    """Tell whether a table gives the coordinates of its stations, in columns or in a preamble."""
    if has_coordinates(table):
        return True
    return bool(table.files) and all(
        station_point(file.preamble) and not listed_stations(file, table.options)
        for file in table.files
    )


def read_places(
    table: Table, stations: Stations, times: pd.Index | None, value: int
) -> pd.DataFrame:
    """List each place that the table gives for a station, with the last time that it was there."""
    order = np.arange(len(table.lines)) if times is None else times.argsort()
    if has_coordinates(table):
        pair = coordinate_columns(table)
        heights = [i for i, role in enumerate(table.roles) if role == "altitude" and i != value][:1]
        for column in heights:
            # Few fits use the altitude, so a word in its place does not stop the reading.
            which, words = table.distinct(column)
            if not all(is_number(word) or is_gap(word) for word in words):
                cells = np.array([word if is_number(word) else "" for word in words], dtype=object)
                table = table.with_column(table.header[column], cells[which], column)
        keys = table.combinations(pair + heights)[0]
    elif says_where(table):
        keys, pair, heights = table.origins, [], []
    else:
        return pd.DataFrame()
    stays = (keys * len(stations.names) + stations.which)[order]
    rows = order[~pd.Index(stays).duplicated("last")]
    names = [stations.names[i] for i in stations.which[rows]]
    if pair:
        labels = [*(table.roles[i] for i in pair), *(table.header[i] for i in heights)]
        places = pd.DataFrame(read_coordinates(table.take(rows), names, heights), columns=labels)
    elif len(rows) == len(set(keys[rows])):
        places = pd.DataFrame([station_point(table.files[i].preamble) for i in keys[rows]])
        places = places.dropna(axis="columns", how="all")
    else:
        return pd.DataFrame()  # One point cannot serve a file of several stations.
    return places.assign(site=names, last=rows if times is None else times[rows])
