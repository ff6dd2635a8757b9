"""Find where an experiment file, or the files that it names, differ from what is stored."""

import json
from collections.abc import Iterator, Mapping, Sequence

from budgetlab.chains.run.calls import Call, Script
from budgetlab.chains.run.feeds import Feed, files_of
from budgetlab.chains.run.history import History
from budgetlab.design.problem import default_throttle
from budgetlab.errors import BudgetlabError
from budgetlab.formatting import listing, quoted
from budgetlab.inputs.reading.formats import file_hash
from budgetlab.store.catalog import Catalog
from budgetlab.store.records.design import Run

_ROLES = ("buyers", "candidates", "items", "outcomes")
# They say what to do with rows that are yet to come, or yet to be missed.
_FREE_TO_CHANGE = ("missing", "overlap", "repeats", "run")


def _shown(value: object) -> str:
    return "not given" if value in (None, [], {}) else json.dumps(value, ensure_ascii=False)


def _differences(call: Call, before: Mapping[str, object]) -> Iterator[str]:
    for key, value in call.settings.items():
        if key in before and before[key] != value:
            yield f"[{call.table}] {key} was {_shown(before[key])} and is now {_shown(value)}"


def _changed_inputs(history: History, load: Call) -> Iterator[str]:
    stored, paths = history.catalog.files(history.catalog.key), load.written_paths
    earlier = history.last(load) or paths
    for role in _ROLES:
        before = [file for file in stored if file.role == role]
        now = [(path, file_hash(path)) for path in files_of(load.options[role])]
        if not now and paths[role] and before:
            if paths[role] != earlier[role]:
                yield f"[load] {role} is now {_shown(paths[role])}, where there is no file"
            continue  # They have been archived, and the database holds what they said.
        hashes = [file.sha256 for file in before]
        if [digest for _, digest in now] != hashes:
            fresh = [str(path) for path, digest in now if digest not in hashes]
            counts = (
                f"[load] {role} had {len(before)} and now has {len(now)} files, or another order"
            )
            yield f"{listing(fresh)} is not what was loaded as the {role}" if fresh else counts


def market_changes(history: History, load: Call) -> list[str]:
    """A market that was loaded by hand is compared on the options that it stores itself."""
    catalog = history.catalog
    stored = {key: value for key, value in vars(catalog.market).items() if load.options.get(key)}
    if earlier := history.last(load):
        changes = [*_differences(load, earlier)]
    else:
        scores = {key: getattr(catalog.market, key) for key in ("control_score", "treatment_score")}
        changes = [*_differences(load, stored | scores)]
    unchecked = load.options["source"] or load.options["decisions"]
    return changes if unchecked else [*changes, *_changed_inputs(history, load)]


def design_name(design: Call) -> str:
    return str(design.options["name"] or design.options["method"])


def design_changes(history: History, design: Call) -> list[str]:
    stored = history.catalog.design(design_name(design))
    fields = {key: value for key, value in vars(stored).items() if key != "solver" or value}
    earlier = history.last(design)
    same_design = (earlier.get("name") or earlier.get("method")) == stored.design
    prices = {key: earlier[key] for key in earlier if same_design and key.startswith("prices")}
    return [*_differences(design, prices | fields)]


def drawn_run(script: Script, catalog: Catalog) -> Run | None:
    """The run that [assign] stands for: the one it names, or else the first that was drawn."""
    for assign in script.of("assign"):
        name = assign.options["run"]
        for run in catalog.runs:
            if run.run == name or (name is None and run.source == "assign"):
                return run
    return None


def _draw_changes(script: Script, catalog: Catalog, run: Run) -> Iterator[str]:
    (assign,), designs, used = script.of("assign"), script.of("design"), catalog.design_of(run)
    meant = assign.options["design"] or (design_name(designs[-1]) if designs else run.design)
    asked = assign.changed(
        design=meant,
        seed=run.seed if assign.options["seed"] is None else assign.options["seed"],
        throttle=assign.options["throttle"] or (used and default_throttle(used.method)),
    )
    return _differences(asked, {"design": run.design, "seed": run.seed, "throttle": run.throttle})


def _refuse(script: Script, changes: list[str], since: str, remedy: str) -> None:
    if changes:
        raise BudgetlabError(
            f"{script.document.path} or its inputs changed after {since}: {'; '.join(changes)}. "
            f"Nothing was run.\nUndo the change to go on. {remedy}"
        )


def require_no_drift(script: Script, history: History) -> None:
    """A market and a design that were drawn from, a draw, and an ingested file are records."""
    catalog = history.catalog
    for load in script.of("load"):
        if catalog.runs or (catalog.designs and not history.last(load)):
            _refuse(
                script,
                market_changes(history, load),
                "the draw" if catalog.runs else "the market was loaded by hand",
                "For a new market, give the file another experiment name; to give this one up, "
                "use `budgetlab drop` with --all.",
            )
    again = 'To draw again, name a new run in [assign], as in run = "second".'
    for design in script.of("design"):
        if any(run.design == design_name(design) for run in catalog.runs):
            remedy = f"For a new design, give [design] another name. {again}"
            _refuse(script, design_changes(history, design), "the draw", remedy)
    if run := drawn_run(script, catalog):
        _refuse(
            script, [*_draw_changes(script, catalog, run)], f"the draw of {quoted(run.run)}", again
        )


def require_said_zero(feeds: Sequence[Feed]) -> None:
    """A run remembers the rule, so taking it out of the file would not bring the check back."""
    said = {feed.run.run for feed in feeds if feed.run and feed.call.options["missing"] == "zero"}
    for feed in feeds:
        if (run := feed.run) and run.log and run.log.missing_zero and run.run not in said:
            raise BudgetlabError(
                f"{feed.call.document.where(feed.call.place)}: the run {quoted(run.run)} counts "
                "served items with no row as 0, as it was told earlier, and no [[ingest]] says so "
                'now.\nWrite missing = "zero" to go on so. To take it back, write missing = '
                '"refuse" for a feed that still has a file.'
            )


def require_same_reading(script: Script, feed: Feed) -> None:
    """An ingested file stays as it was read, whatever pattern finds it now."""
    earlier = {each.step: each.settings for each in feed.readings}
    changed: dict[str, list[str]] = {}
    for found in feed.files:
        before = earlier.get(found.reading.step, {})
        lasting = {key: value for key, value in before.items() if key not in _FREE_TO_CHANGE}
        if differences := [*_differences(feed.call, lasting)]:
            changed[feed.stored[found.sha256].name] = differences
    for name, differences in changed.items():
        remedy = (
            "For later files that differ, add an [[ingest]] with a pattern of their own. To read "
            f"these anew, first take each back, as in: {script.dropping(name, feed.run)}"
        )
        _refuse(script, differences, f"{listing([*changed])} was ingested", remedy)
