"""Write the tables of docs/options.md from the declarations in pydcots/options/settings.py."""

from pathlib import Path

from pydcots.options.reference import options_as_markdown

PAGE = Path(__file__).resolve().parents[1] / "docs" / "options.md"

if __name__ == "__main__":
    introduction = PAGE.read_text(encoding="utf-8").partition("\n## ")[0]
    PAGE.write_text(f"{introduction}\n{options_as_markdown()}", encoding="utf-8")
