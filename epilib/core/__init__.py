"""What a user states and gets back. It imports nothing else of epilib.

In reading order: `spaces`, `terms`, `problem`, `stepping`, `results`. `values` serves those.
"""
