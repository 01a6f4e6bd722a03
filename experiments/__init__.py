"""The examples that `hil init` copies."""
