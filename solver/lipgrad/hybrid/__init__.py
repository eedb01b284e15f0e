"""The default method: the paper's partition, with scouts, probes and quasi-Newton descents."""
