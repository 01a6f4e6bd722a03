"""The built-in controllers, one a file. The harness finds them by entry point."""
