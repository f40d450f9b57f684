"""The arrival processes of a log: patterns, seasons, trends and bursts."""
