"""Files to a plot: a rover's fixes alone, beside those that a base corrects.

python examples/plot_files.py ROVER BASE NAV scatter.png
"""

import sys

import dgps


def main(rover: str, base: str, nav: str, picture: str) -> None:
    alone = dgps.solve(rover, nav=nav)
    fixes = dgps.solve(rover, base=base, nav=nav)
    corrected = fixes[fixes.mode == dgps.Mode.DGPS]
    print(f"{len(corrected)} of {len(fixes)} epochs are corrected")

    # This rover stands still, so the mean of its corrected fixes serves as the truth.
    truth_ecef_m = corrected.ecef_m.mean(axis=0)
    print("mean X Y Z:", *truth_ecef_m.round(3))
    dgps.plot_scatter({"Standalone": alone, "Corrected": corrected}, truth_ecef_m).savefig(picture)


if __name__ == "__main__":
    if len(sys.argv) != 5:
        sys.exit(__doc__)
    main(*sys.argv[1:])
