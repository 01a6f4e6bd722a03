"""Metrics, figures and reports. They read logs and nothing else."""
