"""Readers for the recordings that users bring."""
