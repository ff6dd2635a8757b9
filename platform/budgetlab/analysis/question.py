"""What an estimate is asked. A run keeps the latest, so that a report on later data repeats it."""

from dataclasses import dataclass, field

from budgetlab.errors import require_alpha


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
