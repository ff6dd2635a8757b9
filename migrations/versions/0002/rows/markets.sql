UPDATE _store.experiments SET timezone = 'UTC', has_two_prices = false, replicates = 0;
