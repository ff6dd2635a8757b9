-- What do all of a group's candidates add up to, served or not?
SELECT cell, sum(b) AS mass, sum(b * mean) AS mass_mean, sum(s) AS overlap,
    sum(s * mean) AS overlap_mean
FROM grouped GROUP BY cell;
