-- What does a score expression give each candidate?
SELECT _row, CAST((
{score}
) AS DOUBLE) AS score FROM candidates;
