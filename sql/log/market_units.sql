-- What did a market's files say of the unit of its money?
SELECT * EXCLUDE (owner_key) FROM _store.units WHERE owner_key = $market ORDER BY ALL;
