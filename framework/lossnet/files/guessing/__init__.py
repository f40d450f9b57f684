"""What a user's files are likely to be, and which column is which. The user has the last word.

A wrong guess can give a plausible wrong answer, so a column that is in doubt is left unchosen.
"""
