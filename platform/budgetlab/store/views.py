"""The public views, as one experiment sees them."""

from budgetlab.store.queries import Query, literal


def of_experiment(view: str, experiment: str) -> str:
    return str(Query("catalog/export", slots={"view": view, "experiment": literal(experiment)}))
