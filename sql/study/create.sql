-- Where do the numbers of the paper's study go? A row for each market, design and estimator.
CREATE TABLE study_results (
    seed BIGINT, planned_trials BIGINT, study VARCHAR, point INTEGER, instance INTEGER,
    items INTEGER, buyers INTEGER, budget_rate DOUBLE, consistency DOUBLE, predictable DOUBLE,
    design VARCHAR, throttle VARCHAR, estimator VARCHAR, trials BIGINT, true_effect DOUBLE,
    bias DOUBLE, bias_error DOUBLE, sd DOUBLE, rmse DOUBLE, objective DOUBLE
);
