CREATE OR REPLACE VIEW files AS
SELECT experiment, run, role, name, sha256, row_count, read_at,
    CASE events WHEN true THEN 'events' WHEN false THEN 'impressions' END AS feed, metrics
FROM _store.files JOIN (
    SELECT market_key AS owner_key, experiment, NULL AS run, NULL AS log_key FROM _store.experiments
    UNION ALL SELECT run_key, experiment, run, log_key FROM _store.named_runs
) USING (owner_key)
LEFT JOIN _store.log_files USING (log_key, number);
COMMENT ON VIEW files IS 'A row for each input that was read.';
COMMENT ON COLUMN files.experiment IS 'The experiment''s name.';
COMMENT ON COLUMN files.run IS 'The run, for a log; otherwise NULL.';
COMMENT ON COLUMN files.role IS 'buyers, candidates, items, outcomes, decisions or log.';
COMMENT ON COLUMN files.name IS 'The file or table, as it was named.';
COMMENT ON COLUMN files.sha256 IS 'The SHA-256 of the file''s bytes, or of a table''s rows.';
COMMENT ON COLUMN files.row_count IS 'Its rows of data.';
COMMENT ON COLUMN files.read_at IS 'When it was read, in UTC.';
COMMENT ON COLUMN files.feed IS 'For a log, impressions or events; otherwise NULL.';
COMMENT ON COLUMN files.metrics IS 'For a log, the metrics that the file has.';

CREATE OR REPLACE VIEW buyer_spend AS
SELECT experiment, run, buyer_id, budget, coalesce(a.spend, l.spend) AS spend, max_items,
    coalesce(a.served, l.served) AS served, a.throttled, l.spend AS logged_spend,
    p.name AS period, l.own_cost AS logged_cost
FROM _store.named_runs r
JOIN _store.buyers b USING (market_key)
LEFT JOIN _store.periods p ON p.market_key = b.market_key AND p.period = b.period
LEFT JOIN _store.run_buyers a ON a.run_key = r.run_key AND a.buyer_key = b.buyer_key
LEFT JOIN _store.log_buyers l ON l.log_key = r.log_key AND l.buyer_key = b.buyer_key;
COMMENT ON VIEW buyer_spend IS 'A row for each run and buyer, and for each budget period if there are any.';
COMMENT ON COLUMN buyer_spend.experiment IS 'The experiment''s name.';
COMMENT ON COLUMN buyer_spend.run IS 'The run''s name.';
COMMENT ON COLUMN buyer_spend.buyer_id IS 'The buyer''s id, as text.';
COMMENT ON COLUMN buyer_spend.budget IS 'The most that the buyer may spend.';
COMMENT ON COLUMN buyer_spend.spend IS 'The cost of the items that the buyer was served.';
COMMENT ON COLUMN buyer_spend.max_items IS 'The most items that the buyer may receive; NULL for no cap.';
COMMENT ON COLUMN buyer_spend.served IS 'The number of those items.';
COMMENT ON COLUMN buyer_spend.throttled IS 'The number of its drawn items that the throttle dropped.';
COMMENT ON COLUMN buyer_spend.logged_spend IS 'The cost of the candidates that the log shows, misdelivered ones included.';
COMMENT ON COLUMN buyer_spend.period IS 'The period''s start, or the name that a stream gave it; NULL without periods.';
COMMENT ON COLUMN buyer_spend.logged_cost IS 'The sum of the log''s own cost column; NULL if it has none.';

CREATE OR REPLACE VIEW log_rows AS
SELECT experiment, run, f.name AS file, item_id, buyer_id, status, event_id, time, propensity,
    map(c.metrics, l.metrics) AS metrics
FROM _store.logged l
JOIN _store.named_runs r USING (log_key)
JOIN _store.files f ON f.owner_key = r.run_key AND f.number = l.file
JOIN _store.log_files c ON c.log_key = l.log_key AND c.number = l.file
WHERE status <> 'overlap';
COMMENT ON VIEW log_rows IS 'A row for each ingested row, overlaps apart.';
COMMENT ON COLUMN log_rows.experiment IS 'The experiment''s name.';
COMMENT ON COLUMN log_rows.run IS 'The run''s name.';
COMMENT ON COLUMN log_rows.file IS 'Where it came from.';
COMMENT ON COLUMN log_rows.item_id IS 'The item''s id, as text.';
COMMENT ON COLUMN log_rows.buyer_id IS 'The buyer''s id, as text; NULL for an event that names none.';
COMMENT ON COLUMN log_rows.status IS 'used, misdelivered (not the assigned buyer, or not a candidate), unknown_item, or no_impression (an event that a log from elsewhere has no impression for).';
COMMENT ON COLUMN log_rows.event_id IS 'The event''s id, if the log has one.';
COMMENT ON COLUMN log_rows.time IS 'The event''s time in UTC, if the log has one.';
COMMENT ON COLUMN log_rows.propensity IS 'The log''s own propensity, if it has one.';
COMMENT ON COLUMN log_rows.metrics IS 'The values of its file''s metrics; NaN for an empty one.';

COMMENT ON COLUMN runs.missing IS 'The served items that have no impression row.';
COMMENT ON COLUMN checks.status IS 'ok, warning, failed, or unchecked for what the run''s data cannot show. A failed check withholds the verdict.';
