-- Remember which utility the predictions were compared with.
UPDATE _store.logs SET checked_utility = $utility WHERE log_key = $log;
