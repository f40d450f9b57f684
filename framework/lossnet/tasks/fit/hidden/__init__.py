"""What a log does not show: the rest of open stays, and those whom a full station refused."""
