"""Errors meant for the user. Each message names the place, the value and the remedy."""


class BudgetlabError(Exception):
    """Bad data or state. The command line prints the message and exits with 1."""


class UsageError(BudgetlabError):
    """Arguments that make no sense, whatever the data. The command line exits with 2."""


def require(condition: bool, message: str) -> None:
    """Refuse an argument, with `message`, unless `condition` holds."""
    if not condition:
        raise UsageError(message)


def require_choice(name: str, value: str, allowed: tuple[str, ...]) -> None:
    require(value in allowed, f'Unknown {name} "{value}". Choose from: {", ".join(allowed)}.')
