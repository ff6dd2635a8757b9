-- What are the weighted moments of each group's observations? These are the fields of Moments.
SELECT cell, count(*) AS rows,
    sum(w) AS weight, sum(w * m) AS weight_m, sum(w * m * m) AS weight_mm,
    sum(w * u) AS weight_u, sum(w * m * u) AS weight_mu,
    sum(o) AS overlap, sum(o * m) AS overlap_m, sum(o * u) AS overlap_u,
    sum(v) AS plugin_weight, sum(v * u) AS plugin_weight_u,
    sum(t) AS plugin_overlap, sum(t * u) AS plugin_overlap_u
FROM (
    SELECT cell, m, u, b / propensity AS w, s / propensity AS o, b / probability AS v,
        s / probability AS t
    FROM valued
) GROUP BY cell;
