-- What was a run asked at its first look?
SELECT question FROM _store.first_questions WHERE run_key = $run;
