-- What does the report show under "The plan"?
SELECT * FROM plans WHERE experiment = $experiment AND design = $design;
