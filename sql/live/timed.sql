-- Were a decision log's items loaded with their times?
SELECT arrival_time IS NOT NULL AS timed FROM _store.items WHERE market_key = $market AND item_key = 0;
