"""Calling a Python function until the search ends."""
