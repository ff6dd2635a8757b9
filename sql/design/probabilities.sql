-- What probability does a design give each candidate?
SELECT position, probability FROM _store.design_cells WHERE design_key = $design;
