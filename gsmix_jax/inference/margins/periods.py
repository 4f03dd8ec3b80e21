"""Names that are defined in `levels`."""

from gsmix_jax.inference.margins.levels import (
    as_table,
    checked_periods,
    exceedance_rates,
    places_of,
    reading_year,
    rows_in_a_year,
)

__all__ = [
    "as_table",
    "checked_periods",
    "exceedance_rates",
    "places_of",
    "reading_year",
    "rows_in_a_year",
]
