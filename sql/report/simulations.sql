-- What does the report show under "Simulations"?
SELECT * FROM simulations WHERE experiment = $experiment ORDER BY design, throttle, estimator;
