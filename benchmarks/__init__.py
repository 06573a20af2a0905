"""Speed and memory, against two baselines: python -m benchmarks"""
