-- Remove a design's plan or simulation under a throttle, before a new one is stored.
DELETE FROM _store.{table} WHERE design_key = $design AND throttle = $throttle;
