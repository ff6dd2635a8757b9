-- What does the report show under "Health checks"?
SELECT name, status, detail FROM checks WHERE experiment = $experiment AND run = $run;
