-- Which budget periods does a market have, earliest first?
SELECT * FROM _store.periods WHERE market_key = $market ORDER BY period;
