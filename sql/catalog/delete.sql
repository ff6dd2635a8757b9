-- Remove the rows that belong to these keys.
DELETE FROM _store.{table} WHERE {owner} IN (SELECT unnest($keys));
