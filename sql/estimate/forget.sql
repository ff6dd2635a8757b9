-- Remove what a new estimate outdates. Other columns' segments stay if they mean the same.
DELETE FROM _store.estimates
WHERE log_key = $log AND (
    segment_by IS NULL OR list_contains($columns, segment_by) OR alpha <> $alpha
    OR NOT list_contains($definitions, metric || '=' || definition)
);
