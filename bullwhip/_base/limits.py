"""Sizes past which input is refused at once. Each lies well above real use; docs/limits.md."""

TEXT_LENGTH = 50_000  # characters in one expression
NESTING = 40  # levels of brackets, calls and powers
FUNCTION_NESTING = 10  # levels of built-in functions, roots and constant brackets
TERMS = 1000  # of one sum or product
PRIMES = 4  # the order of a derivative of a function, as in V'(x)
COMPARISONS = 500  # in one expression
PAIRS = 100  # of arguments, in all the Min and Max of one expression
ROOT_BITS = 20_000  # in all the numbers of one expression that stand under a root
EXPRESSION_NODES = 50_000  # once functions and diff() are written out
EXPONENT = 1000  # of a power
NUMBER_BITS = 4096  # in the numerator or denominator of an exact number
POLYNOMIAL_TERMS = 200_000  # in any step of a derivation
FIELDS = 12  # of a model
FIELDS_IN_PERIODS = 40  # where every line is one
LAG = 1000  # periods that an equation looks back
EXACT_DEGREE = 60  # of a relation in periods, for the Routh–Hurwitz conditions
LINES = 1000  # of a model's text, without comments
DERIVATIVE = 6  # the order of a time derivative
REACH = 100  # of an offset, in either direction
ORDER = 16  # of the long-wave series
SITES = 10_000_000  # of a simulation
STEPS = 10**12  # of a run
FRAME_BYTES = 2 * 2**30  # of all the frames that a run keeps
FILE_BYTES = 50 * 2**20  # of a model or demand file
SWEEP_POINTS = 1_000_000
