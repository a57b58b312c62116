"""Run docs/tutorial.md, and draw its two pictures. Needs Chromium."""

import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
BROWSER = ["chromium", "--headless", "--no-sandbox", "--hide-scrollbars", "--window-size=1100,900"]
OFFLINE = ["--host-resolver-rules=MAP * ~NOTFOUND", "--no-proxy-server", "--disable-background-networking"]


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        shutil.copytree(ROOT / "data-samples", folder / "data-samples")
        for language, code in re.findall(r"(?s)```(\w+)\n(.*?)```", (ROOT / "docs/tutorial.md").read_text("utf-8")):
            words = ["-c", code] if language == "python" else ["-m", *shlex.split(code)]
            subprocess.run([sys.executable, *words], cwd=folder, check=True)
        shutil.copyfile(folder / "demo/spectrum.png", ROOT / "docs/tutorial-spectrum.png")
        options = f"--user-data-dir={folder / 'profile'}", f"--screenshot={ROOT / 'docs/tutorial-page.png'}"
        subprocess.run([*BROWSER, *OFFLINE, *options, (folder / "demo/fused.report.html").as_uri()], check=True)


if __name__ == "__main__":
    main()
