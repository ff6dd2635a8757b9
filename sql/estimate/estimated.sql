-- Which logs have estimates?
SELECT DISTINCT log_key FROM _store.estimates;
