-- What does the report show under "Guardrails"?
SELECT rule, status, estimate, low, high FROM guardrails WHERE experiment = $experiment AND run = $run;
