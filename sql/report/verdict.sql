-- What does the report show as the decision?
SELECT metric, verdict, decision, cautions, changes
FROM verdicts WHERE experiment = $experiment AND run = $run;
