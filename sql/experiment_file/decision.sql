-- What was decided on a run?
SELECT metric, verdict, decision FROM verdicts WHERE experiment = $experiment AND run = $run;
