-- Which files were read for a market or a run?
SELECT * FROM _store.files WHERE owner_key = $owner ORDER BY number;
