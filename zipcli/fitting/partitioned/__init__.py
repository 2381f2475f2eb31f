"""One model fitted on a Dask cluster, to a data set that no process holds whole."""
