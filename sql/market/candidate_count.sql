-- How many candidates does a market, or one part of it, have?
SELECT count(*) FROM _store.candidates WHERE market_key = $market;
