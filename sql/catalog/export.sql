-- What does a public view hold for one experiment?
SELECT * FROM {view} WHERE experiment = {experiment};
