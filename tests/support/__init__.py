"""What the tests share: real databases, servers and workers."""
