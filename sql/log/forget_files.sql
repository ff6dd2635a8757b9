-- Forget that these files were read for a run.
DELETE FROM _store.files WHERE owner_key = $run AND number IN (SELECT unnest($files));
