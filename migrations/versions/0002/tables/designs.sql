ALTER TABLE _store.designs ADD COLUMN exposure DOUBLE;
