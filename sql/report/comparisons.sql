-- What does the report show under "What an ordinary test would have said"?
SELECT * FROM comparisons
WHERE experiment = $experiment AND test IN ('shared-budget', 'budget-split', $design)
ORDER BY metric, test = $design, test DESC;
