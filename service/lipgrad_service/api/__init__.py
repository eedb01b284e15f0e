"""Routes: they validate and authorise, then hand over to the queue or read from storage."""
