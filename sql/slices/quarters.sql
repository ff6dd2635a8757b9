-- In which quarter of an hour since 1970 did each item arrive? A number counts if it can be Unix time.
SELECT item_key AS position, floor(
    coalesce(epoch(arrival_time), CASE WHEN arrival BETWEEN 1e9 AND 4e9 THEN arrival END) / $seconds
)::BIGINT AS quarter
FROM _store.items WHERE market_key = $market;
