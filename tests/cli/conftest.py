import pandas as pd
import pytest

from gsmix_jax.cli import app, main
from tests.helpers import ROWS, SITES, simulate

NAMES = ["[bold]a", *"bcdefgh"]


@pytest.fixture
def gsmix(tmp_path, monkeypatch, capsys):
    """Runs a command in a folder with two files, and returns its status and both streams."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(app, "keep_compiled_code", lambda: None)
    dates = pd.date_range("2000", periods=ROWS, name="date")
    pd.DataFrame(simulate("gaussian").values, dates, NAMES).to_csv("values.csv")
    pd.DataFrame(SITES, pd.Index(NAMES, name="site"), ["x", "y"]).to_csv("sites.csv")

    def run(line, command="fit"):
        with pytest.raises(SystemExit) as stop:
            main([command, *line.split()])
        return stop.value.code, *capsys.readouterr()

    return run
