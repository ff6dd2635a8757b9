-- What are the records of a JSON file that holds them in a list under one key?
SELECT unnest(json_extract(json_extract(json, $pointer), '$[*]')) AS record
FROM read_json_objects(
    $path, format = 'unstructured', maximum_object_size = $most, hive_partitioning = false
);
