-- Which experiment file was run last?
SELECT number, name, text FROM experiment_files WHERE experiment = $experiment ORDER BY number DESC LIMIT 1;
