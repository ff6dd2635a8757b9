-- Which item ids fall into each bucket? Equal ids meet, so repeats can be found bucket by bucket.
SELECT bucket, ids
FROM range($count) AS buckets(bucket) LEFT JOIN (
    SELECT CAST(hash(item_id) % $count AS BIGINT) AS bucket, list(item_id) AS ids FROM items GROUP BY 1
) USING (bucket);
