"""Dates outside 1677 to 2262, which pandas 2 cannot parse."""

from datetime import date, datetime, timedelta, timezone

import numpy as np
import pandas as pd
import pytest

import gsmix_jax as gx
from gsmix_jax.data.times import as_dates

SITES = gx.Sites([[0, 0]], ["A"])


@pytest.fixture(autouse=True)
def only_nanoseconds(monkeypatch):
    """Make `to_datetime` lose what it does in pandas 2."""

    def parse(*arguments, real=pd.to_datetime, **options):
        found = real(*arguments, **options)
        return found.where((found.year > 1677) & (found.year < 2262)).as_unit("ns")

    monkeypatch.setattr(pd, "to_datetime", parse)


def read(folder, *cells):
    (path := folder / "values.csv").write_text("date,A\n" + "".join(f"{c},1\n" for c in cells))
    return gx.read_csv(path, SITES).times.to_pydatetime().tolist()


def test_a_file_may_have_dates_of_any_year(tmp_path):
    days = [(850, 7, 1), (1600, 2, 29), (1659, 1, 1), (1799, 12, 31), (2020, 1, 1), (2300, 3, 1)]
    dates = [datetime(*day) for day in days]
    assert read(tmp_path, *(each.date().isoformat() for each in dates)) == dates
    zone = timezone(timedelta(hours=1))
    assert read(tmp_path, "31/12/1659 24:00+01:00") == [datetime(1660, 1, 1, tzinfo=zone)]
    with pytest.raises(gx.InputError, match="'1700-02-29' is no date"):
        read(tmp_path, "1659-01-01", "1700-02-29")


def test_so_may_dates_periods_and_text_in_python():
    expected = np.array(["1659-01-01", "1660-01-01"], "datetime64[us]")
    given = gx.Data([[1], [2]], SITES, [date(1659, 1, 1), date(1660, 1, 1)]).times
    periods, text = pd.period_range("1659", periods=2, freq="Y"), pd.Index(["1659-01", "1660"])
    for found in (given, as_dates(periods), as_dates(text)):
        assert (found.to_numpy() == expected).all()
