-- What did each policy's expressions give the candidates?
SELECT * EXCLUDE (market_key) FROM _store.bids WHERE market_key = $market;
