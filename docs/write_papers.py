"""Writes docs/papers.md and its picture, in some minutes: python docs/write_papers.py"""

from pathlib import Path

import gpuoncho

PAGE = Path(__file__).with_name("papers.md")
OPENING = """\
# The papers' figures beside ours

<!-- Written by docs/write_papers.py. -->

`gpuoncho reproduce` prints these rows, and `--plot` draws the figures. It takes `plaisier`, `filipe`, `duerr`,
`walker` or `epioncho` to do one alone. The papers' raw data are not public, so every fit here is to simulated
data. Nothing was tuned to agree.

![Each paper's main figures, recomputed](papers.png)
"""


def main() -> None:
    found, lines = gpuoncho.reproduce(backend="cpu"), [OPENING]
    found.plot(PAGE.with_suffix(".png"), overwrite=True)
    for paper, rows in found.to_pandas().groupby("paper", sort=False):
        numbers = {note: number for number, note in enumerate(dict.fromkeys(filter(None, rows.note)), 1)}
        lines += [f"## {paper}\n", "| Figure | Published | Ours | Verdict | Note |", "|---|---|---|---|---|"]
        for row in rows.itertuples():
            verdict = f"**{row.verdict}**" if row.verdict == "differs" else row.verdict
            lines.append(f"| {row.figure} | {row.published} | {row.ours} | {verdict} | {numbers.get(row.note, '')} |")
        lines += ["", *(f"{number}. {note}" for note, number in numbers.items()), ""]
    PAGE.write_text("\n".join(lines), encoding="utf-8")


if __name__ == "__main__":
    main()
