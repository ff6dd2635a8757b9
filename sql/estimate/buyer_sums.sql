-- What do each buyer's observations add up to where the policies differ? These are BuyerSums.
SELECT buyer_key, cell, sum(1 / propensity) AS inverse, sum(m / propensity) AS inverse_m,
    sum(u / propensity) AS inverse_u
FROM valued WHERE treatment <> control GROUP BY buyer_key, cell;
