"""Many runs of one scenario, over seeds and swept keys, on local cores or a Dask cluster."""
