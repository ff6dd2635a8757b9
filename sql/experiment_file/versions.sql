-- Which versions of its file has an experiment been run from, oldest first?
SELECT * FROM _store.experiment_files WHERE market_key = $market ORDER BY number;
