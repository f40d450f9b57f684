"""How answers are shown: their tables, sentences and figures, and the page that holds them.

Importing this package is cheap. Only `charts`, `diagram` and `pages` load matplotlib or Jinja.
"""
