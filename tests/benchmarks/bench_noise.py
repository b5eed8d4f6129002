"""One byte in 1,000 changed, dropped or added in each direction, in simulated time.

Levels, DAC values, timed and untimed pulses run beside the trigger, sampling and input edges. An
assertion fails if a command acts twice or not at all, if a reported time is not its pin's, or if
what was told and what was counted as lost do not add up to what the pins did.
"""

from collections import Counter

from tests.firmware.noise import endure

ROUNDS = 2500
SEEDS = {"virtual": 20, "uno": 1, "mega": 1}

if __name__ == "__main__":
    for kind, seeds in SEEDS.items():
        counts = sum((endure(kind, 0.001, ROUNDS, seed) for seed in range(seeds)), Counter())
        print(f"{kind}, {seeds} seed(s)")
        print("\n".join(f"  {name:<22}{count:>10,}" for name, count in counts.items()), flush=True)
