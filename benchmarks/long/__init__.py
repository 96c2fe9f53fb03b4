"""Searches on runs long enough to shorten, compared by cost: python -m benchmarks.long --help"""
