"""What everything else builds on: errors, typed fields, units, statistics, time and compiling."""
