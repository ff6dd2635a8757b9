CREATE OR REPLACE VIEW designs AS
SELECT experiment, design, method, objective, gap, solve_seconds, solver, rho, floor,
    treatment_share, predicted_std_error, bernoulli_std_error, std_error_ratio, expected_spend,
    expected_utility, binding_budgets, buyers_at_risk, unreachable_candidates, version, created_at,
    exposure, revenue_given_up
FROM _store.named_designs;
COMMENT ON VIEW designs IS 'A row for each design. Its predictions are before throttling.';
COMMENT ON COLUMN designs.experiment IS 'The experiment''s name.';
COMMENT ON COLUMN designs.design IS 'The design''s name.';
COMMENT ON COLUMN designs.method IS 'optimal, paper, closed-form, bernoulli, online or paced.';
COMMENT ON COLUMN designs.objective IS 'The sum of a/x over reachable candidates, with the method''s own a.';
COMMENT ON COLUMN designs.gap IS 'The certified relative duality gap; NULL if nothing was optimised.';
COMMENT ON COLUMN designs.solve_seconds IS 'The time that solving took.';
COMMENT ON COLUMN designs.solver IS 'dual or cvxpy; NULL if nothing was optimised.';
COMMENT ON COLUMN designs.rho IS 'How far predictions may be off, as a share of themselves.';
COMMENT ON COLUMN designs.floor IS 'The least probability, as a share of Bernoulli''s.';
COMMENT ON COLUMN designs.treatment_share IS 'Treatment''s share in a Bernoulli design that has no exposure.';
COMMENT ON COLUMN designs.predicted_std_error IS 'The predicted standard error of assisted, without what throttling and traffic add; NULL without predictions.';
COMMENT ON COLUMN designs.bernoulli_std_error IS 'The same for the Bernoulli design at this exposure, or else the even one.';
COMMENT ON COLUMN designs.std_error_ratio IS 'The first over the second; known even without predictions.';
COMMENT ON COLUMN designs.expected_spend IS 'The expected spend of all buyers.';
COMMENT ON COLUMN designs.expected_utility IS 'The expected utility; NULL without predictions.';
COMMENT ON COLUMN designs.binding_budgets IS 'The buyers whose expected spend or item count reaches its limit, in any period.';
COMMENT ON COLUMN designs.buyers_at_risk IS 'The buyers that some draw would push past a limit; 0 means no throttling.';
COMMENT ON COLUMN designs.unreachable_candidates IS 'The candidates that a policy uses but that their buyer could never pay for.';
COMMENT ON COLUMN designs.version IS 'The version of budgetlab that made it.';
COMMENT ON COLUMN designs.created_at IS 'When it was made, in UTC.';
COMMENT ON COLUMN designs.exposure IS 'The most of each item that it may take away from control; NULL for no limit.';
COMMENT ON COLUMN designs.revenue_given_up IS 'What charging the lower of two prices is expected to cost; NULL with one price.';

CREATE OR REPLACE VIEW buyer_prices AS
SELECT experiment, design, buyer_id, budget, p.expected_spend, p.expected_items, binds, price,
    item_price, periods.name AS period
FROM _store.design_buyers p
JOIN _store.named_designs USING (design_key)
JOIN _store.buyers USING (market_key, buyer_key)
LEFT JOIN _store.periods USING (market_key, period);
COMMENT ON VIEW buyer_prices IS 'A row for each design, buyer and period.';
COMMENT ON COLUMN buyer_prices.experiment IS 'The experiment''s name.';
COMMENT ON COLUMN buyer_prices.design IS 'The design''s name.';
COMMENT ON COLUMN buyer_prices.buyer_id IS 'The buyer''s id, as text.';
COMMENT ON COLUMN buyer_prices.budget IS 'The most that the buyer may spend.';
COMMENT ON COLUMN buyer_prices.expected_spend IS 'The buyer''s expected spend before throttling.';
COMMENT ON COLUMN buyer_prices.expected_items IS 'The buyer''s expected number of items before throttling.';
COMMENT ON COLUMN buyer_prices.binds IS 'Whether either reaches its limit.';
COMMENT ON COLUMN buyer_prices.price IS 'How much one more unit of budget would lower the objective; NULL if nothing was optimised.';
COMMENT ON COLUMN buyer_prices.item_price IS 'The same for one more item under max_items.';
COMMENT ON COLUMN buyer_prices.period IS 'The budget''s period; NULL where there are none.';

CREATE OR REPLACE VIEW plans AS
SELECT experiment, design, p.* EXCLUDE (design_key)
FROM _store.plans p JOIN _store.named_designs USING (design_key);
COMMENT ON VIEW plans IS 'A row for each design and throttle that was planned or assigned.';
COMMENT ON COLUMN plans.experiment IS 'The experiment''s name.';
COMMENT ON COLUMN plans.design IS 'The design''s name.';
COMMENT ON COLUMN plans.throttle IS 'random, sequential or skip.';
COMMENT ON COLUMN plans.std_error IS 'The predicted standard error of assisted, after throttling; NULL without predictions.';
COMMENT ON COLUMN plans.expected_spend IS 'The expected spend after throttling.';
COMMENT ON COLUMN plans.expected_utility IS 'The expected utility after throttling.';
COMMENT ON COLUMN plans.throttled_share IS 'The expected share of drawn items that the throttle drops.';
COMMENT ON COLUMN plans.ht_std_error IS 'The predicted standard deviation of ht, if draws were independent.';
COMMENT ON COLUMN plans.paper_variance IS 'The paper''s variance formula, as printed.';
COMMENT ON COLUMN plans.paper_mse_bound IS 'The paper''s bound on the mean squared error of plugin.';
COMMENT ON COLUMN plans.throttling_std_error IS 'The root of what throttling adds to the variance by tying a buyer''s items together.';
COMMENT ON COLUMN plans.traffic_std_error IS 'The root of what varying traffic adds to the variance.';
COMMENT ON COLUMN plans.revenue_given_up IS 'What charging the lower of two prices is expected to cost; NULL with one price.';
COMMENT ON COLUMN plans.control_kept IS 'The share of what control serves that is still served so. NULL marks an old plan, whose std_error lacks those two parts: run plan again.';
COMMENT ON COLUMN plans.traffic_factor IS 'For a ramp that was planned, how many times the traffic of an even split gives the same precision.';
COMMENT ON COLUMN plans.starved_candidates IS 'How many candidates the throttle all but always drops. The standard errors leave them out.';

CREATE OR REPLACE VIEW assignments AS
SELECT experiment, run, item_id, buyer_id, throttled, probability, propensity, charge
FROM (
    SELECT run_key, item_key, buyer_key, throttled, probability, propensity, charge FROM _store.draws
    UNION ALL
    SELECT run_key, item_key, buyer_key, false, probability, propensity, NULL
    FROM _store.observed JOIN _store.named_runs USING (log_key) WHERE source = 'log'
)
JOIN _store.named_runs USING (run_key)
JOIN _store.items USING (market_key, item_key)
JOIN _store.buyers USING (market_key, buyer_key);
COMMENT ON VIEW assignments IS 'A row for each drawn candidate of a run, or each row of a log from elsewhere.';
COMMENT ON COLUMN assignments.experiment IS 'The experiment''s name.';
COMMENT ON COLUMN assignments.run IS 'The run''s name.';
COMMENT ON COLUMN assignments.item_id IS 'The item''s id, as text.';
COMMENT ON COLUMN assignments.buyer_id IS 'The buyer''s id, as text.';
COMMENT ON COLUMN assignments.throttled IS 'Whether the throttle dropped it.';
COMMENT ON COLUMN assignments.probability IS 'The design''s chance of drawing it; the propensity, for a log from elsewhere.';
COMMENT ON COLUMN assignments.propensity IS 'The chance that this candidate is drawn and survives the throttle.';
COMMENT ON COLUMN assignments.charge IS 'What to charge for it, in a market with two prices; otherwise NULL, and the candidate''s cost holds.';
