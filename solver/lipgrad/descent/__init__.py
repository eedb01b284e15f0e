"""One local search: its models and its step."""
