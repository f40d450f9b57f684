"""The tables of a slotted network, and the numbers that its model and engines share."""
