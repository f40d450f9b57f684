"""What the parsers of network files say in common."""

MOST_DEPTH = 20
TOO_DEEP = f"is nested more than {MOST_DEPTH} deep, and no network is. Check the brackets."
COMMA_REMEDY = "Write numbers with a decimal point and no other mark, as in 4.5 or 12000."


class BadSyntax(Exception):
    """What is wrong, and perhaps on which line. `parse` words it for the user."""

    def __init__(self, problem: str, line: int | None = None, remedy: str | None = None) -> None:
        self.problem, self.line, self.remedy = problem, line, remedy
