"""Find what would keep a table in LaTeX from compiling."""

import re
import shutil
import subprocess

DOCUMENT = r"\documentclass{article}\begin{document}\input{%s}\end{document}"


def faults(path):
    """List the signs that are not escaped, and the errors of pdflatex where it is installed."""
    text = re.sub(r"\$.*?\$", "", re.sub(r"\\[$_#%]", "", path.read_text("utf-8")))
    found = re.findall(r"(?m)[_^#%$]|[^\x00-\x7f]|^[\[*]", text)
    if shutil.which("pdflatex"):
        command = ["pdflatex", "-halt-on-error", "-jobname=check", DOCUMENT % path.name]
        done = subprocess.run(command, cwd=path.parent, input="", capture_output=True, text=True)
        found += re.findall(r"(?m)^!.*", done.stdout)
    return found
