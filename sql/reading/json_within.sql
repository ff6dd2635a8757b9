-- What text does each cell hold at this JSON pointer?
SELECT CASE WHEN json_valid(cell) THEN json_extract_string(cell, $pointer) END AS field FROM cells;
