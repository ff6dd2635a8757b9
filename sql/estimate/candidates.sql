-- Which candidates does the market have?
SELECT item_key, buyer_key, control, treatment, coalesce(mean, 1) AS mean
FROM _store.candidates WHERE market_key = $market;
