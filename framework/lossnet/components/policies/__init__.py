"""What an admission policy is made of."""
