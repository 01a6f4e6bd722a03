"""A computer for each robot: nodes that talk over Zenoh, and the coordinator that runs them."""
