"""What a whole analysis found."""

from dataclasses import dataclass

import pandas as pd

from gsmix_jax.analysis.whole.event_risk import share_counts
from gsmix_jax.analysis.whole.plan import Choice
from gsmix_jax.analysis.whole.record import Record
from gsmix_jax.analysis.whole.verdict import Dependence
from gsmix_jax.inference import Fit


@dataclass(frozen=True, eq=False, repr=False)
class Findings:
    """The numbers of an `Analysis`, from which its sentences, pictures and files are made."""

    fits: dict[str, Fit]
    comparison: pd.DataFrame
    risk: pd.DataFrame
    risk_beside_record: pd.DataFrame
    risk_by_model: pd.DataFrame
    event: str
    dependence: Dependence
    verdict: str
    return_levels: pd.DataFrame | None
    by_distance: pd.DataFrame
    by_count: pd.DataFrame
    checked_tail: float
    record: Record
    decisions: tuple[Choice, ...]
    lower: bool
    level: float
    warnings: list[str]
    run: int | None = None
    space_time: Fit | None = None

    @property
    def name(self) -> str:
        """The name of the chosen model."""
        return next(iter(self.fits))

    @property
    def best(self) -> Fit:
        """The fit of the chosen model, with its margins and its uncertainty."""
        return self.fits[self.name]

    @property
    def choices(self) -> pd.DataFrame:
        """What the analysis chose and why, with the option that overrules each choice."""
        return pd.DataFrame(self.decisions).set_index("subject")

    def summary(self) -> pd.DataFrame:
        """Give the risk that any site, a tenth, a quarter and half of the sites are extreme.

        Returns:
            A row for each share, with the columns of `risk`; the model's probability `with_gaps`
            like the record's; the number of `observed_rows`; and the `least` and `greatest`
            probability among the models that the record cannot tell apart. If events are counted,
            there are also the number of `observed_events` and the model's `events_with_gaps`.

        Examples:
            >>> wind = gx.datasets.irish_wind().select(["BIR", "CLO", "DUB", "KIL", "MUL"])
            >>> analysis = gx.analyse(wind, above=20, models=["gaussian"], folds=0)
            >>> analysis.summary()["at_least"].to_dict()
            {'any site': 1, 'a quarter': 2, 'half': 3}
        """
        counts = share_counts(len(self.risk))
        beside = ["with_gaps", "observed_rows", "events_with_gaps", "observed_events"]
        table = self.risk.join(self.risk_beside_record.filter(beside))
        table = table.assign(
            least=self.risk_by_model.min(axis=1), greatest=self.risk_by_model.max(axis=1)
        )
        return (
            table.loc[list(counts.values())]
            .reset_index()
            .set_axis(pd.Index(list(counts), name="share"))
        )
