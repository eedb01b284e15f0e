"""Measurements behind the figures in the docs. Run them from the root: python -m benchmarks.NAME"""
