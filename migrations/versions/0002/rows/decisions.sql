INSERT INTO _store.first_questions SELECT run_key, analysis FROM _store.logs WHERE analysis IS NOT NULL;
