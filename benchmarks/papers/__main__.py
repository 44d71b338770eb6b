"""Run `python -m benchmarks.papers [FOLDER]`. The figures go to FOLDER, by default `figures`."""

import sys
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt

from . import PAPERS

matplotlib.use("Agg")
folder = Path(sys.argv[1] if sys.argv[1:] else "figures")
folder.mkdir(parents=True, exist_ok=True)
print("Each cell is printed / computed.")
for paper in PAPERS:
    for title, text in paper.tables():
        print(f"\n{title}\n\n{text}")
    for name in paper.figures():
        plt.savefig(folder / f"{name}.png", dpi=100)
        plt.close()
print(f"\nThe figures are in {folder}.")
