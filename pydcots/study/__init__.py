"""Many runs, kept in a folder and resumed from it."""

from pydcots.study.api import load_study, run_study

__all__ = ["load_study", "run_study"]
