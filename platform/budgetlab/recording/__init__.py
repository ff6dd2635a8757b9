"""Sum up a design, a plan or a run and queue its rows, for every step that makes one."""
