-- What are each row's group, mass b and overlap s? inference/moments.py explains them.
SELECT *,
    3 * slice + (treatment <= control)::INTEGER + (treatment = control)::INTEGER AS cell,
    CASE WHEN treatment = control THEN control ELSE abs(treatment - control) END AS b,
    CASE WHEN treatment < control THEN treatment ELSE control END AS s
FROM sliced WHERE control > 0 OR treatment > 0;
