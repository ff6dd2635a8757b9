-- What is predicted of a design under a throttle? A plan without control_kept is from a version
-- that left out throttling and traffic, and must be made again.
SELECT * FROM _store.plans
WHERE design_key = $design AND throttle = $throttle AND control_kept IS NOT NULL;
