ALTER TABLE _store.designs ADD COLUMN exposure DOUBLE;
-- The scale of a design that was solved without a mean; NULL in one that took 1 for the scale.
ALTER TABLE _store.designs ADD COLUMN mean_cost DOUBLE;
ALTER TABLE _store.designs ADD COLUMN revenue_given_up DOUBLE;

ALTER TABLE _store.plans ADD COLUMN throttling_std_error DOUBLE;
ALTER TABLE _store.plans ADD COLUMN traffic_std_error DOUBLE;
ALTER TABLE _store.plans ADD COLUMN revenue_given_up DOUBLE;
ALTER TABLE _store.plans ADD COLUMN control_kept DOUBLE;
ALTER TABLE _store.plans ADD COLUMN traffic_factor DOUBLE;
ALTER TABLE _store.plans ADD COLUMN starved_candidates BIGINT;

-- NULL in a market with one price.
ALTER TABLE _store.draws ADD COLUMN charge DOUBLE;
