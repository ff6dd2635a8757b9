"""Files and outside databases in, clean typed rows out."""
