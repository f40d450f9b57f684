"""How `exact` solves a pathway: part by part, with a formula or a Markov chain."""
