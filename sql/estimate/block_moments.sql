-- What are the moments between two looks of the confidence sequence? These are BlockMoments.
-- The weight is the chance given the past, which is the design's probability.
SELECT 2 * block + cell AS cell, count(*), count_if(u <> 0)::BIGINT,
    sum(w), sum(w * m), sum(w * m * m), sum(w * u), sum(w * m * u),
    sum(w * w), sum(w * w * m), sum(w * w * m * m), sum(w * w * u), sum(w * w * m * u),
    sum(w * w * u * u)
FROM (SELECT block, cell, m, u, b / probability AS w FROM valued WHERE cell < 2)
GROUP BY 1;
