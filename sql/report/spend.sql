-- What does the report show under "Spend against budget"?
SELECT buyer_id, NULL::VARCHAR AS period, budget, greatest(spend, logged_spend) AS spend, max_items,
    served, throttled
FROM buyer_spend WHERE experiment = $experiment AND run = $run;
