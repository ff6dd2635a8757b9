-- What is each observation's term in an estimator's effect (y) and in its control total (z)?
-- The estimators are numbered as in ESTIMATORS.
SELECT slice, item_key, cell,
    d * residual AS y0, w0 * residual AS z0,
    d * u AS y1, w0 * u AS z1,
    d * (u - treatment_mean) + w0 * (control_mean - treatment_mean) AS y2,
    w0 * (u - control_mean) AS z2,
    plugin_d * u AS y3, plugin_w0 * u AS z3,
    plugin_d * (u - plugin_treatment_mean)
        + plugin_w0 * (plugin_control_mean - plugin_treatment_mean) AS y4,
    plugin_w0 * (u - plugin_control_mean) AS z4
FROM (
    SELECT *,
        (treatment - control) / propensity AS d, control / propensity AS w0,
        (treatment - control) / probability AS plugin_d, control / probability AS plugin_w0,
        (gain + gain_slope * m) * (u - intercept - slope * m) / (1 - least(
            b / propensity * (leverage + leverage_slope * (m - drift) * (m - drift)), $most_leverage
        )) AS residual
    FROM valued
);
