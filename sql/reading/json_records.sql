-- What are the records of a JSON file?
SELECT json AS record FROM read_json_objects(
    $path, format = $shape, maximum_object_size = $most, hive_partitioning = false
);
