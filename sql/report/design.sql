-- What does the report show under "The design"?
SELECT * FROM designs WHERE experiment = $experiment AND design = $design;
