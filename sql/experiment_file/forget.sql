-- Remove the record of a step, before a newer one is stored.
DELETE FROM _store.finished_steps WHERE market_key = $market AND step = $step;
