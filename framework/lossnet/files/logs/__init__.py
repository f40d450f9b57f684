"""Reading a log: its cells as times, and its rows as visits."""
