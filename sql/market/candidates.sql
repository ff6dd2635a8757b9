-- What are a market's candidates? The reader puts them in order, which they nearly always have.
SELECT position, {columns} FROM _store.candidates WHERE market_key = $market;
