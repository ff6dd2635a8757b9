"""An experiment's market, as it is stored."""

from dataclasses import dataclass
from datetime import datetime

from budgetlab.store.records import Stamped


@dataclass(frozen=True, kw_only=True)
class Period:
    """Items lie in arrival order, so a period holds those from the last one's end to its own."""

    market_key: int
    period: int  # counted from 0
    name: str  # its start, or what a stream called it
    end_item: int
    finished: bool  # Only the last period of a stream can still be open.
    starts_at: datetime | None = None  # in UTC; a stream's periods have only names
    ends_at: datetime | None = None
    expected_items: int | None = None  # a stream's forecast


@dataclass(frozen=True, kw_only=True)
class StoredMarket(Stamped):
    market_key: int
    experiment: str
    buyers: int
    items: int
    candidates: int
    has_mean: bool
    has_sd: bool
    has_outcomes: bool
    item_columns: list[str]
    buyer_columns: list[str]
    part_items: list[int] | None  # of each Parquet part; None if the market is in the database
    control_score: str | None
    treatment_score: str | None
    control_spend: float
    treatment_spend: float
    control_utility: float | None  # predicted
    treatment_utility: float | None
    budget_period: str | None = None  # hour, day, week or month; "named" for those of a stream
    timezone: str = "UTC"  # in which periods start
    has_two_prices: bool = False
    replicates: int = 0  # how often both policies were replayed on resampled traffic
    control_weight: str | None = None  # The rest of each policy's rules, as they were written.
    treatment_weight: str | None = None
    control_reserve: str | None = None
    treatment_reserve: str | None = None
    control_price: str | None = None
    treatment_price: str | None = None
    control_pacing: str | None = None
    treatment_pacing: str | None = None

    @property
    def predicted(self) -> bool:
        return self.has_mean or self.has_sd

    @property
    def in_parts(self) -> bool:
        return self.part_items is not None
