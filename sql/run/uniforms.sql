-- What is the random number of each `chosen` item? allocation/hashing.py gives the same for one.
SELECT item_key AS position,
    (CAST('0x' || substr(sha256($prefix || item_id || $suffix), 1, 13) AS BIGINT) + 0.5::DOUBLE)
        / 4503599627370496 AS uniform
FROM _store.items WHERE market_key = $market AND {chosen};
