-- What did the log say of the first items?
SELECT metrics FROM _store.observed WHERE log_key = $log AND item_key < 10 * $rows ORDER BY item_key LIMIT $rows;
