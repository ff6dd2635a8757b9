-- Which slice is each row in, when the market is taken whole?
SELECT 0 AS slice, * FROM source;
