"""What an estimate is asked. A run keeps the latest, so that a report on later data repeats it,
and the first, so that a question that moved after a look at the data shows as such."""

import json
from dataclasses import asdict, dataclass, field

from budgetlab.errors import require_alpha
from budgetlab.formatting import listing


@dataclass(frozen=True)
class Question:
    """The options of an estimate."""

    by: list[str] = field(default_factory=list)
    metrics: list[str] = field(default_factory=list)
    utility: str | None = None
    ratios: dict[str, str] = field(default_factory=dict)
    alpha: float = 0.05
    so_far: bool = False
    lower_is_better: list[str] = field(default_factory=list)
    guardrails: list[str] = field(default_factory=list)
    caps: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        require_alpha(self.alpha)

    @classmethod
    def from_json(cls, text: str | None) -> "Question":
        return cls(**json.loads(text or "{}"))

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    def _terms(self) -> dict[str, list[str]]:
        """What a decision depends on. Of the metrics' order, only the first place matters."""
        return {
            "metrics": [*self.metrics[:1], *sorted(self.metrics[1:])] or ["those of the log"],
            "definition of utility": [self.utility] if self.utility else [],
            "ratios": sorted(f"{name} = {text}" for name, text in self.ratios.items()),
            "guardrails": sorted(self.guardrails),
            "caps": sorted(f"{name} = {cap}" for name, cap in self.caps.items()),
            "metrics that should fall": sorted(self.lower_is_better),
            "alpha": [f"{self.alpha:g}"],
        }

    def changes_since(self, first: "Question") -> tuple[str, ...]:
        def bare(terms: list[str]) -> list[str]:
            return ["".join(term.split()).casefold() for term in terms]

        before = first._terms()
        return tuple(
            f"The {name} changed after the first look, from {listing(before[name], 20)} to "
            f"{listing(now, 20)}."
            for name, now in self._terms().items()
            if bare(now) != bare(before[name])
        )
