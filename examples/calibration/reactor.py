"""A stand-in for your simulator: a batch reactor in which A turns into B, and B into C.

    python reactor.py K1 K2 ORDER A0

It integrates the ODEs by Runge and Kutta's method, and writes out.csv with five digits.
"""

import sys

k1, k2, order, a0 = map(float, sys.argv[1:])
STEP, N_STEPS = 0.05, 1200  # minutes


def rates(a: float, b: float) -> tuple[float, float]:
    """Return how fast the two concentrations change."""
    reaction = k1 * max(a, 0.0) ** order
    return -reaction, reaction - k2 * b


a, b = a0, 0.0
with open("out.csv", "w") as out:
    print("time,A,B", file=out)
    for i in range(N_STEPS + 1):
        print(f"{i * STEP:.5g},{a:.5g},{b:.5g}", file=out)
        slopes = [rates(a, b)]
        for h in (STEP / 2, STEP / 2, STEP):
            slopes.append(rates(a + h * slopes[-1][0], b + h * slopes[-1][1]))
        da, db = ((p + 2 * q + 2 * r + s) / 6 for p, q, r, s in zip(*slopes, strict=True))
        a, b = a + STEP * da, b + STEP * db
