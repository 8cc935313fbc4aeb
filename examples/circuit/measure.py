"""Measures a step response, from the times and voltages that ngspice wrote."""

import json
import sys
from pathlib import Path

# The response has settled once it stays this close to 1 V.
BAND = 0.02


def main() -> None:
    rows = (line.split() for line in Path(sys.argv[1]).read_text().splitlines())
    samples = [(float(time), float(volts)) for time, volts in rows]
    overshoot = max(volts for _, volts in samples) - 1
    settling = max(time for time, volts in samples if abs(volts - 1) > BAND)
    print(json.dumps({"overshoot": max(overshoot, 0), "settling_ms": round(settling * 1000, 3)}))


if __name__ == "__main__":
    main()
