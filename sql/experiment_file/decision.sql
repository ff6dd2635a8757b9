-- What was decided on a run, and what should be known before acting on it?
SELECT metric, verdict, decision, list_concat(cautions, changes) AS cautions
FROM verdicts WHERE experiment = $experiment AND run = $run;
