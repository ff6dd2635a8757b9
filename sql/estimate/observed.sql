-- Which candidates were served, and with what result?
SELECT * FROM _store.observed WHERE log_key = $log;
