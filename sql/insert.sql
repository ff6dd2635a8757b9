-- Append the rows of `added` to a table, by column name.
INSERT INTO {table} BY NAME SELECT *{constants} FROM added;
