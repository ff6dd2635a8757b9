-- What are a market's candidates? The reader puts each at its position.
SELECT position, {columns} FROM _store.candidates WHERE market_key = $market;
