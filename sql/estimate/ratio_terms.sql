-- What is each observation's term in a ratio? The delta method weights its two sides' terms:
-- by `up` for treatment's ratio and by `down` for control's.
SELECT slice,
    sum(up[1] * (y0 + z0) - down[1] * z0) AS y0, sum(down[1] * z0) AS z0,
    sum(up[2] * (y1 + z1) - down[2] * z1) AS y1, sum(down[2] * z1) AS z1,
    sum(up[3] * (y2 + z2) - down[3] * z2) AS y2, sum(down[3] * z2) AS z2,
    sum(up[4] * (y3 + z3) - down[4] * z3) AS y3, sum(down[4] * z3) AS z3,
    sum(up[5] * (y4 + z4) - down[5] * z4) AS y4, sum(down[5] * z4) AS z4
FROM sides JOIN gradients USING (cell) GROUP BY slice, item_key;
