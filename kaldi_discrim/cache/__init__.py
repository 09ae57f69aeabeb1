"""A corpus compiled into batches, and the files that keep them between passes."""
