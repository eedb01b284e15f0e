"""The vertex database: every trial, its result, and the order of results."""
