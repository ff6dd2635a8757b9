-- What propensity does a run give each candidate?
SELECT position, propensity FROM _store.run_cells WHERE run_key = $run;
