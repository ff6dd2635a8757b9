CREATE OR REPLACE VIEW verdicts AS
SELECT experiment, run, metric, verdict, decision, so_far, items, periods, traffic_needed,
    list_contains(lower_is_better, metric) AS lower_is_better, cautions, changes, simulated
FROM _store.verdicts JOIN _store.named_runs USING (log_key);
COMMENT ON VIEW verdicts IS 'A row for each run that has been estimated since its last ingest.';
COMMENT ON COLUMN verdicts.experiment IS 'The experiment''s name.';
COMMENT ON COLUMN verdicts.run IS 'The run''s name.';
COMMENT ON COLUMN verdicts.metric IS 'The headline metric, which the verdict is on.';
COMMENT ON COLUMN verdicts.verdict IS 'better, worse, inconclusive or withheld.';
COMMENT ON COLUMN verdicts.decision IS 'ship, reject, wait or withheld.';
COMMENT ON COLUMN verdicts.so_far IS 'Whether the run''s intervals are those of a confidence sequence.';
COMMENT ON COLUMN verdicts.items IS 'The verdict is on this many first items; 0 until a budget period is whole.';
COMMENT ON COLUMN verdicts.periods IS 'The whole periods among them; NULL without periods.';
COMMENT ON COLUMN verdicts.traffic_needed IS 'About how many times those items would settle an inconclusive verdict.';
COMMENT ON COLUMN verdicts.lower_is_better IS 'Whether a fall in the metric counts as better.';
COMMENT ON COLUMN verdicts.cautions IS 'What to know before acting on it.';
COMMENT ON COLUMN verdicts.changes IS 'How the question has changed since the first look.';
COMMENT ON COLUMN verdicts.simulated IS 'Whether the observations are stored outcomes instead of a real log.';

CREATE OR REPLACE VIEW guardrails AS
SELECT experiment, run, metric, rule, status, bound, relative, estimate, low, high, traffic_needed,
    note
FROM _store.guardrails JOIN _store.named_runs USING (log_key);
COMMENT ON VIEW guardrails IS 'A row for each guardrail of a run.';
COMMENT ON COLUMN guardrails.experiment IS 'The experiment''s name.';
COMMENT ON COLUMN guardrails.run IS 'The run''s name.';
COMMENT ON COLUMN guardrails.metric IS 'The metric, sum or ratio that it guards.';
COMMENT ON COLUMN guardrails.rule IS 'The guardrail, as it was written.';
COMMENT ON COLUMN guardrails.status IS 'passed, failed or unclear.';
COMMENT ON COLUMN guardrails.bound IS 'The rule''s number; -0.02 for -2%.';
COMMENT ON COLUMN guardrails.relative IS 'Whether the figures are lifts instead of effects.';
COMMENT ON COLUMN guardrails.estimate IS 'The lift or the effect; with --so-far, a total''s effect is that of the average period.';
COMMENT ON COLUMN guardrails.low IS 'The lower end of its interval.';
COMMENT ON COLUMN guardrails.high IS 'The upper end.';
COMMENT ON COLUMN guardrails.traffic_needed IS 'About how many times the traffic so far would settle it, if it is unclear.';
COMMENT ON COLUMN guardrails.note IS 'Why it is unclear, unless its interval simply straddles the bound.';

CREATE OR REPLACE VIEW caps AS
SELECT experiment, run, metric, rule, value, control_cut, treatment_cut
FROM _store.caps JOIN _store.named_runs USING (log_key);
COMMENT ON VIEW caps IS 'A row for each capped metric of a run.';
COMMENT ON COLUMN caps.experiment IS 'The experiment''s name.';
COMMENT ON COLUMN caps.run IS 'The run''s name.';
COMMENT ON COLUMN caps.metric IS 'The logged column.';
COMMENT ON COLUMN caps.rule IS 'A value or a percentile, as it was written.';
COMMENT ON COLUMN caps.value IS 'The most that one item counts for.';
COMMENT ON COLUMN caps.control_cut IS 'The share of control''s total that lay above the cap.';
COMMENT ON COLUMN caps.treatment_cut IS 'The same for treatment.';

CREATE OR REPLACE VIEW looks AS
SELECT experiment, run, metric, items, effect, ci_low, ci_high, unobservable_share, simulated, period
FROM _store.looks JOIN _store.named_runs USING (log_key);
COMMENT ON VIEW looks IS 'A row for each look of the headline''s confidence sequence, which is valid however often one looks.';
COMMENT ON COLUMN looks.experiment IS 'The experiment''s name.';
COMMENT ON COLUMN looks.run IS 'The run''s name.';
COMMENT ON COLUMN looks.metric IS 'The headline metric.';
COMMENT ON COLUMN looks.items IS 'The number of items so far.';
COMMENT ON COLUMN looks.effect IS 'The estimated effect on them.';
COMMENT ON COLUMN looks.ci_low IS 'The lower end of the sequence.';
COMMENT ON COLUMN looks.ci_high IS 'Its upper end.';
COMMENT ON COLUMN looks.unobservable_share IS 'The share of the policies'' difference that the effect leaves out; 0 unless version 0.1 stored the look.';
COMMENT ON COLUMN looks.simulated IS 'Whether the observations are stored outcomes instead of a real log.';
COMMENT ON COLUMN looks.period IS 'The budget period that ends at this look; NULL inside one, and without periods.';

COMMENT ON COLUMN estimates.adjusted_p_value IS 'Holm-adjusted over the metrics other than the headline, which keeps its p, or over one column''s segments and metrics.';
