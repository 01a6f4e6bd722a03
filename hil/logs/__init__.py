"""HDF5 logs, the only way out of a run."""
