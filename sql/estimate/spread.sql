-- What do the powers of each estimator's terms add up to? These are the fields of Spread.
SELECT slice AS cell,
    sum(y0 * y0), sum(y1 * y1), sum(y2 * y2), sum(y3 * y3), sum(y4 * y4),
    sum(y0 * z0), sum(y1 * z1), sum(y2 * z2), sum(y3 * z3), sum(y4 * z4),
    sum(z0 * z0), sum(z1 * z1), sum(z2 * z2), sum(z3 * z3), sum(z4 * z4),
    sum(y0 * y0 * y0), sum(y1 * y1 * y1), sum(y2 * y2 * y2),
    sum(y0 * y0 * (y0 * y0)), sum(y1 * y1 * (y1 * y1)), sum(y2 * y2 * (y2 * y2))
FROM terms GROUP BY slice;
