-- What is predicted of a design under a throttle?
SELECT * EXCLUDE (design_key) FROM _store.plans WHERE design_key = $design AND throttle = $throttle;
