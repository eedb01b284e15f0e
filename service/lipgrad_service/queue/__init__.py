"""The rules of the job queue. No SQL and no HTTP live here."""
