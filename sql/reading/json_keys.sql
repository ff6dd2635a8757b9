-- Which lists of keys do the records have?
SELECT DISTINCT json_keys(record) AS keys FROM records;
