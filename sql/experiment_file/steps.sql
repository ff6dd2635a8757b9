-- Which tables of its file has an experiment carried out?
SELECT * FROM _store.finished_steps WHERE market_key = $market;
