"""Copies into the built site each example outside docs/ that a page links to."""

import re
import shutil
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
SITE = ROOT / "site"
_OUTSIDE = re.compile(r'href="\.\./([^"#]+)"')

for page in SITE.glob("*.html"):
    html = page.read_text("utf-8")
    for path in _OUTSIDE.findall(html):
        (SITE / path).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(ROOT / path, SITE / path)
    page.write_text(_OUTSIDE.sub(r'href="\1"', html), "utf-8")
