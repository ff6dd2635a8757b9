CREATE OR REPLACE VIEW experiments AS
SELECT experiment, buyers, items, candidates, has_mean, has_outcomes, len(part_items) AS parts,
    control_score, treatment_score, control_spend, treatment_spend, version, created_at,
    budget_period, timezone, has_two_prices, control_weight, treatment_weight, control_reserve,
    treatment_reserve, control_price, treatment_price, control_pacing, treatment_pacing
FROM _store.experiments;
COMMENT ON VIEW experiments IS 'A row for each experiment.';
COMMENT ON COLUMN experiments.experiment IS 'The experiment''s name.';
COMMENT ON COLUMN experiments.buyers IS 'The number of buyers.';
COMMENT ON COLUMN experiments.items IS 'The number of items.';
COMMENT ON COLUMN experiments.candidates IS 'The number of candidates.';
COMMENT ON COLUMN experiments.has_mean IS 'Whether the candidates have predicted utilities.';
COMMENT ON COLUMN experiments.has_outcomes IS 'Whether outcomes were loaded.';
COMMENT ON COLUMN experiments.parts IS 'The number of Parquet parts; NULL if the market is in this file.';
COMMENT ON COLUMN experiments.control_score IS 'The expression that control was replayed from, if any.';
COMMENT ON COLUMN experiments.treatment_score IS 'The expression that treatment was replayed from, if any.';
COMMENT ON COLUMN experiments.control_spend IS 'What control would spend.';
COMMENT ON COLUMN experiments.treatment_spend IS 'What treatment would spend.';
COMMENT ON COLUMN experiments.version IS 'The version of budgetlab that made it.';
COMMENT ON COLUMN experiments.created_at IS 'When it was made, in UTC.';
COMMENT ON COLUMN experiments.budget_period IS 'hour, day, week or month; named for the periods of a stream; NULL without periods.';
COMMENT ON COLUMN experiments.timezone IS 'The time zone in which periods start.';
COMMENT ON COLUMN experiments.has_two_prices IS 'Whether each policy has its own prices.';
COMMENT ON COLUMN experiments.control_weight IS 'The expression by which control''s bids are weighted, if any.';
COMMENT ON COLUMN experiments.treatment_weight IS 'The expression by which treatment''s bids are weighted, if any.';
COMMENT ON COLUMN experiments.control_reserve IS 'The expression for control''s reserve, if any.';
COMMENT ON COLUMN experiments.treatment_reserve IS 'The expression for treatment''s reserve, if any.';
COMMENT ON COLUMN experiments.control_price IS 'What a winner pays under control: first, second or an expression; NULL for cost.';
COMMENT ON COLUMN experiments.treatment_price IS 'What a winner pays under treatment: first, second or an expression; NULL for cost.';
COMMENT ON COLUMN experiments.control_pacing IS 'How control paces its bids; NULL for not at all.';
COMMENT ON COLUMN experiments.treatment_pacing IS 'How treatment paces its bids; NULL for not at all.';

CREATE OR REPLACE VIEW periods AS
SELECT experiment, name AS period, p.period + 1 AS number, starts_at, ends_at,
    end_item - lag(end_item, 1, 0) OVER (PARTITION BY market_key ORDER BY p.period) AS items, finished,
    expected_items
FROM _store.periods p JOIN _store.experiments USING (market_key);
COMMENT ON VIEW periods IS 'A row for each budget period.';
COMMENT ON COLUMN periods.experiment IS 'The experiment''s name.';
COMMENT ON COLUMN periods.period IS 'Its start in the experiment''s time zone, or the name that a stream gave it.';
COMMENT ON COLUMN periods.number IS 'Its place in time, counted from 1.';
COMMENT ON COLUMN periods.starts_at IS 'When it starts, in UTC; NULL in a stream.';
COMMENT ON COLUMN periods.ends_at IS 'When it ends, in UTC; NULL in a stream.';
COMMENT ON COLUMN periods.items IS 'The number of items that arrive in it.';
COMMENT ON COLUMN periods.finished IS 'False while a stream may add items to it.';
COMMENT ON COLUMN periods.expected_items IS 'The number of items that a stream expected in it; NULL outside a stream.';

CREATE OR REPLACE VIEW buyers AS
SELECT experiment, buyer_id, budget, max_items, b.control_spend, b.treatment_spend,
    map(buyer_columns, coalesce(segments, [])) AS segments, p.name AS period
FROM _store.buyers b
JOIN _store.experiments USING (market_key)
LEFT JOIN _store.periods p USING (market_key, period);
COMMENT ON VIEW buyers IS 'A row for each buyer, and with budget periods for each buyer and period.';
COMMENT ON COLUMN buyers.experiment IS 'The experiment''s name.';
COMMENT ON COLUMN buyers.buyer_id IS 'The buyer''s id, as text.';
COMMENT ON COLUMN buyers.budget IS 'The most that the buyer may spend.';
COMMENT ON COLUMN buyers.max_items IS 'The most items that the buyer may receive; NULL for no cap.';
COMMENT ON COLUMN buyers.control_spend IS 'What control would spend.';
COMMENT ON COLUMN buyers.treatment_spend IS 'What treatment would spend.';
COMMENT ON COLUMN buyers.segments IS 'The input''s other columns, by name.';
COMMENT ON COLUMN buyers.period IS 'The period for which the budget holds; NULL without periods.';

CREATE OR REPLACE VIEW candidates AS
SELECT experiment, item_id, buyer_id, cost, control, treatment, mean, sd, control_cost, treatment_cost
FROM _store.named_candidates JOIN _store.experiments USING (market_key);
COMMENT ON VIEW candidates IS 'A row for each pair of an item and a buyer that could receive it.';
COMMENT ON COLUMN candidates.experiment IS 'The experiment''s name.';
COMMENT ON COLUMN candidates.item_id IS 'The item''s id, as text.';
COMMENT ON COLUMN candidates.buyer_id IS 'The buyer''s id, as text.';
COMMENT ON COLUMN candidates.cost IS 'What the buyer pays for the item. With two prices, by default the lower.';
COMMENT ON COLUMN candidates.control IS 'The share of the item that control gives this buyer.';
COMMENT ON COLUMN candidates.treatment IS 'The share of the item that treatment gives this buyer.';
COMMENT ON COLUMN candidates.mean IS 'The predicted utility; NULL if none was loaded.';
COMMENT ON COLUMN candidates.sd IS 'The standard deviation of utility around mean; NULL if none was loaded.';
COMMENT ON COLUMN candidates.control_cost IS 'What control would charge; NULL with one price, or where control has no share.';
COMMENT ON COLUMN candidates.treatment_cost IS 'What treatment would charge; NULL with one price, or where treatment has no share.';

CREATE OR REPLACE VIEW comparisons AS
SELECT experiment, metric, test, trials, true_effect, bias, sd, rmse, bias_error, seed
FROM _store.comparisons JOIN (SELECT design_key, experiment FROM _store.named_designs) USING (design_key);
COMMENT ON VIEW comparisons IS 'What `compare` found: a row for each metric and test.';
COMMENT ON COLUMN comparisons.experiment IS 'The experiment''s name.';
COMMENT ON COLUMN comparisons.metric IS 'cost or utility.';
COMMENT ON COLUMN comparisons.test IS 'shared-budget, budget-split or the design''s name.';
COMMENT ON COLUMN comparisons.trials IS 'The number of simulated experiments.';
COMMENT ON COLUMN comparisons.true_effect IS 'The metric''s total under treatment minus its total under control.';
COMMENT ON COLUMN comparisons.bias IS 'The mean estimate minus the true effect.';
COMMENT ON COLUMN comparisons.sd IS 'The standard deviation of the estimate''s error.';
COMMENT ON COLUMN comparisons.rmse IS 'The root mean squared error.';
COMMENT ON COLUMN comparisons.bias_error IS 'The Monte Carlo standard error of the bias.';
COMMENT ON COLUMN comparisons.seed IS 'The seed of the trials.';
