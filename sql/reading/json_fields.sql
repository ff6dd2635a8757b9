-- What text does each record hold at each of these JSON pointers?
SELECT {fields} FROM (SELECT json_extract_string(record, $pointers) AS cells FROM records);
