-- What is predicted of a design under a throttle?
SELECT * FROM _store.plans WHERE design_key = $design AND throttle = $throttle;
