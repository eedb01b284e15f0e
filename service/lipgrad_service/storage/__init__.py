"""Tables, transactions and queries. No policy lives here."""
