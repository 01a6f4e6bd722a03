"""Runs in real time, in three processes: the loop, its supervisor, and the caller, who has disk and terminal."""
