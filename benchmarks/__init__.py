"""asv benchmarks (`bench_*.py`), and scripts that compare kersur with its peers."""
