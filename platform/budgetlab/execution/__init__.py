"""Map over parts on threads or Dask, exchange rows by buyer, and commit once."""
