"""The same problem solved by other tools.

Each function takes a `Problem`, does all that does not depend on the phases, and returns a function
from the phases to the error and its gradient. The gradient is None where the tool has none.
"""
