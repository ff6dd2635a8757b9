-- What does the report show under "Spend against budget"?
SELECT buyer_id, period, budget, greatest(spend, logged_spend, logged_cost) AS spend, max_items,
    served, throttled
FROM buyer_spend WHERE experiment = $experiment AND run = $run;
