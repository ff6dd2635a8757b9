-- Remove the records of some steps, before newer ones are stored.
DELETE FROM _store.finished_steps WHERE market_key = $market AND step IN (SELECT unnest($steps));
