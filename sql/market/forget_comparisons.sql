-- Remove a market's results for some tests, before new ones are stored.
DELETE FROM _store.comparisons
WHERE list_contains($tests, test)
    AND design_key IN (SELECT design_key FROM _store.designs WHERE market_key = $market);
