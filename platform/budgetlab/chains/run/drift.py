"""Find where an experiment file, or the files that it names, differ from what is stored."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path

from budgetlab.chains.run.calls import Call, Script
from budgetlab.chains.run.history import History
from budgetlab.design.problem import default_throttle
from budgetlab.errors import BudgetlabError
from budgetlab.formatting import listing, quoted
from budgetlab.inputs.layout import ReadOptions
from budgetlab.inputs.reading.formats import file_hash
from budgetlab.inputs.reading.sources import expand
from budgetlab.names import several
from budgetlab.store.catalog import Catalog
from budgetlab.store.records.design import Run

_ROLES = ("buyers", "candidates", "items", "outcomes")


def files_of(patterns: object) -> list[Path]:
    """Those that are there now."""
    found: list[Path] = []
    for pattern in several(patterns) if isinstance(patterns, str | tuple) else ():
        try:
            found += [Path(str(path)) for path in expand(pattern, ReadOptions())]
        except BudgetlabError:
            if Path(pattern).is_file():
                raise
    return [path for path in found if path.exists()]


def _shown(value: object) -> str:
    return "not given" if value in (None, [], {}) else json.dumps(value, ensure_ascii=False)


def _differences(call: Call, before: Mapping[str, object]) -> Iterator[str]:
    for key, value in call.settings.items():
        if key in before and before[key] != value:
            yield f"[{call.table}] {key} was {_shown(before[key])} and is now {_shown(value)}"


def _against_last(history: History, call: Call) -> list[str]:
    last = history.last(call)
    return [*_differences(call, json.loads(last.options))] if last else []


def _changed_inputs(catalog: Catalog, load: Call) -> Iterator[str]:
    stored = catalog.files(catalog.key)
    for role in _ROLES:
        before = [file for file in stored if file.role == role]
        now = [(path, file_hash(path)) for path in files_of(load.options[role])]
        if not now and load.options[role] and before:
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
    if history.last(load):
        changes = _against_last(history, load)
    else:
        scores = {key: getattr(catalog.market, key) for key in ("control_score", "treatment_score")}
        changes = [*_differences(load, stored | scores)]
    unchecked = load.options["source"] or load.options["decisions"]
    return changes if unchecked else [*changes, *_changed_inputs(catalog, load)]


def design_name(design: Call) -> str:
    return str(design.options["name"] or design.options["method"])


def design_changes(history: History, design: Call) -> list[str]:
    stored = history.catalog.design(design_name(design))
    fields = {key: value for key, value in vars(stored).items() if key != "solver" or value}
    last = history.last(design)
    earlier = json.loads(last.options) if last else {}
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
    for ingest in script.of("ingest"):
        # The rule for missing rows is the run's, and may be changed at any time.
        changes = [
            c for c in _against_last(history, ingest) if not c.startswith("[ingest] missing ")
        ]
        if changes:
            known = {file.sha256 for run in catalog.runs for file in catalog.files(run.run_key)}
            read = [str(p) for p in files_of(ingest.options["logs"]) if file_hash(p) in known]
            remedy = "To read them anew, first take them back with `budgetlab drop` and --file."
            _refuse(script, changes if read else [], f"{listing(read)} was ingested", remedy)
