"""An experiment's market, as it is stored."""

from dataclasses import dataclass

from budgetlab.store.records import Stamped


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

    @property
    def predicted(self) -> bool:
        return self.has_mean or self.has_sd

    @property
    def in_parts(self) -> bool:
        return self.part_items is not None
