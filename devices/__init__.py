"""The built-in devices. The harness finds them by entry point."""
