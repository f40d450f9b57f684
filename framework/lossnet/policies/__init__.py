"""What admission policies are made of, and how they are measured."""
