-- Which experiments does this file hold?
SELECT * FROM _store.experiments ORDER BY experiment;
