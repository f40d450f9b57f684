"""Find the best allocation at each of a range of budgets or targets."""
