-- Which of the pages of a JSON file hold a list under the key?
SELECT coalesce(json_type(json, $pointer) = 'ARRAY', false) AS has_records
FROM read_json_objects(
    $path, format = 'unstructured', maximum_object_size = $most, hive_partitioning = false
);
