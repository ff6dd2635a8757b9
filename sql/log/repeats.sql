-- How does each row of an item with several rows relate to the others?
SELECT
    row,
    min(row) OVER same AS first_same,  -- the first row with the same content
    min(file) OVER same < file AS in_earlier_file,
    event_id IS NOT NULL AS has_event,
    min(row) OVER (PARTITION BY item_id, event_id) AS first_of_event
FROM repeated
WINDOW same AS (PARTITION BY item_id, buyer_id, event_id, time, propensity, metrics)
ORDER BY row;
