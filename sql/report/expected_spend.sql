-- What does the report show under "Expected spend against budget"?
SELECT buyer_id, period, budget, expected_spend AS spend, binds
FROM buyer_prices WHERE experiment = $experiment AND design = $design;
