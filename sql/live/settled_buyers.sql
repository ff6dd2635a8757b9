-- What does throttling add to the variance in the periods that were over when a log was loaded?
SELECT k_gained, k_mixed, k_lost FROM _store.buyers
JOIN _store.periods USING (market_key, period)
JOIN (FROM _store.run_buyers WHERE run_key = $run) USING (buyer_key)
WHERE market_key = $market AND finished ORDER BY buyer_key;
