"""What a migration did, as a result and as a page to read."""

import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from pyteh.migrate.document import Chunk, Place, Problem
from pyteh.migrate.steps import Section
from pyteh.migrate.verification import SOLVER_TOLERANCE, TOLERANCE, Verification


class ChunkReport(NamedTuple):
    place: Place
    label: str
    fate: str  # "Python", "R", "Python and R", "not run" or "empty"
    remarks: tuple[str, ...]


def report(section: Section) -> ChunkReport:
    block = section.block
    label = block.label if isinstance(block, Chunk) else "(inline code)"
    steps = [step for step in section.steps if step.nodes]
    if isinstance(block, Chunk) and block.fault:
        return ChunkReport(block.place, label, "not run", (block.fault.text,))
    if not steps:
        off = isinstance(block, Chunk) and bool(block.parsed.statements)
        return ChunkReport(
            block.place, label, "not run" if off else "empty", ("eval is FALSE.",) * off
        )
    fate = " and ".join(sorted({"R" if step.python is None else "Python" for step in steps}))
    remarks = [f"{step.place} stays in R: {step.reason}." for step in steps if step.python is None]
    remarks += [f"{step.place}: {note}." for step in steps for note in dict.fromkeys(step.notes)]
    return ChunkReport(block.place, label, fate, tuple(remarks))


def _cell(text: object) -> str:
    """Users' text stays text in a Markdown table."""
    parts = re.split(r"(`[^`]+`)", " ".join(str(text).split()))
    parts[::2] = [re.sub(r"[\\*_<>\[\]&$`]", r"\\\g<0>", part) for part in parts[::2]]
    return "".join(parts).replace("|", "\\|")


@dataclass(frozen=True)
class Migration:
    source: Path
    notebook: Path
    summary_file: Path
    plan: Path | None  # None if no outcome, arm and learner could be read off
    chunks: tuple[ChunkReport, ...]
    problems: tuple[Problem, ...]
    notes: tuple[str, ...]  # on data files, and on what does not agree with R exactly
    verification: Verification | None = None

    def _counts(self) -> str:
        counts = Counter(chunk.fate for chunk in self.chunks)
        phrases = {
            "Python": "in Python",
            "Python and R": "in both",
            "R": "in R",
            "not run": "not run",
            "empty": "empty",
        }
        listed = ", ".join(
            f"{counts[fate]} {phrase}" for fate, phrase in phrases.items() if counts[fate]
        )
        return f"Chunks and paragraphs with inline code: {listed or 'none'}."

    def _verdict(self) -> list[str]:
        if self.verification is None:
            return ["Not verified. --verify runs the original and the notebook, and compares them."]
        if self.verification.failure:
            return [f"Verification FAILED. {self.verification.failure}"]
        counts = Counter(row.verdict for row in self.verification.comparisons)
        tally = ", ".join(f"{verdict}: {count}" for verdict, count in counts.most_common())
        differences = [f"  {row.name}: {row.detail}" for row in self.verification.differences]
        return [
            f"Verification {'passed' if self.verification.passed else 'FAILED'} ({tally}).",
            *differences,
        ]

    def summary(self) -> str:
        """A few lines for the terminal."""
        plan = f"Draft plan, to check: {self.plan}" if self.plan else _NO_PLAN
        return "\n".join(
            [
                f"Notebook: {self.notebook}",
                self._counts(),
                *(f"Problem at {problem}" for problem in self.problems),
                *self.notes,
                plan,
                *self._verdict(),
                f"What happened to each chunk: {self.summary_file}",
            ]
        )

    def page(self) -> str:
        lines = [f"# Migration of {_cell(self.source.name)}", "", self._counts(), ""]
        lines += [f"- {_cell(note)}" for note in self.notes]
        lines += [
            f"- {'plan.toml is a draft. Check the lines that it marks.' if self.plan else _NO_PLAN}"
        ]
        if self.problems:
            lines += ["", "## Problems", "", *(f"- {_cell(problem)}" for problem in self.problems)]
        lines += ["", "## Chunks", "", "| Where | Label | Runs in | Remarks |", "|---|---|---|---|"]
        for place, label, fate, remarks in self.chunks:
            lines.append(
                f"| {_cell(place)} | {_cell(label)} | {fate} | {'<br>'.join(map(_cell, remarks))} |"
            )
        lines += ["", "## Verification", "", _cell(self._verdict()[0])]
        if self.verification and self.verification.comparisons:
            lines += [
                "",
                f"Numbers agree if each is within {TOLERANCE:g} of R's, relatively. What follows from a "
                f"translated glmnet may differ by {SOLVER_TOLERANCE:g} of its largest value.",
                "",
                "| Quantity | Verdict | Detail |",
                "|---|---|---|",
                *(f"| {' | '.join(map(_cell, row))} |" for row in self.verification.comparisons),
            ]
        return "\n".join(lines) + "\n"


_NO_PLAN = "No plan was drafted: an outcome, an arm and a learner could not all be read off."
