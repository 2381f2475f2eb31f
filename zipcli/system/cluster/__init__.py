"""Working on a Dask cluster, or on one started on this machine."""
