-- Which slice is each row in, when items are put in segments?
SELECT slice, source.*
FROM source JOIN (
    SELECT item_key, slice FROM _store.items JOIN slices ON label IS NOT DISTINCT FROM segments[$column]
    WHERE market_key = $market
) USING (item_key);
