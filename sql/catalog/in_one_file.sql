-- The rows of every market in parts have been copied into this file.
UPDATE _store.experiments SET part_items = NULL;
