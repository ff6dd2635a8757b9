-- Which matrices does a market have, and under which keys? The first release kept a log's rows in
-- the database, even for a market in parts.
WITH runs AS (FROM _store.runs WHERE market_key = $market),
    logs AS (FROM _store.logs SEMI JOIN runs USING (run_key))
SELECT unnest(['items', 'candidates']) AS matrix, market_key AS key
FROM _store.experiments WHERE market_key = $market
UNION ALL SELECT 'design_cells', design_key FROM _store.designs WHERE market_key = $market
UNION ALL SELECT unnest(['run_cells', 'draws']), run_key FROM runs WHERE design_key IS NOT NULL
UNION ALL SELECT 'observed', log_key FROM logs
UNION ALL SELECT 'logged', log_key FROM logs WHERE NOT simulated AND incomplete_reasons IS NOT NULL;
