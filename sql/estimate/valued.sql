-- What are each observation's value u, centred prediction m, and its group's fit?
SELECT *, {value} AS u, mean - centre AS m FROM grouped JOIN fits USING (cell);
