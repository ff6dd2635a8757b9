-- How many rows does each of a matrix's files hold? Only their footers are read.
SELECT num_rows FROM parquet_file_metadata({files}) ORDER BY length(file_name), file_name;
