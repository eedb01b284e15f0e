"""Workers: a loop that leases and reports, and runners that evaluate."""
