-- Which table functions does a SELECT call?
SELECT lower(value ->> 'function_name') AS name
FROM json_tree(json_serialize_sql({sql})) WHERE key = 'function';
