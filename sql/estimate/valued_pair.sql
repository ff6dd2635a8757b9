-- The same for a ratio: each observation twice, its denominator in a second set of cells.
SELECT paired.*, fits.* EXCLUDE (cell), mean - centre AS m
FROM (
    SELECT *, {value} AS u FROM grouped
    UNION ALL SELECT * REPLACE (cell + $cells AS cell), {denominator} FROM grouped
) paired JOIN fits USING (cell);
