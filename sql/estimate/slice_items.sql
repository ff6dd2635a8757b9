-- How many items does each segment touch?
SELECT slice AS cell, count(DISTINCT item_key) AS items FROM sliced GROUP BY slice;
