"""Time R on the same rows. Needs Rscript, with the packages that the code names."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd


def run_r(code: str, rows: pd.DataFrame) -> list[float]:
    """The numbers that `code` prints. It has the rows as `d`, and `seconds(expression)` for timing."""
    if not shutil.which("Rscript"):
        raise SystemExit(
            "This timing needs R with its peers: r-cran-glmnet, r-cran-quantreg, r-cran-mice and "
            "r-cran-survival in Debian."
        )
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "rows.bin")
        rows.to_numpy(np.float64).T.tofile(path)
        names = ", ".join(f'"{name}"' for name in rows)
        script = f"""
            d <- as.data.frame(matrix(readBin("{path}", "double", {rows.size}), {len(rows)}))
            names(d) <- c({names})
            seconds <- function(expression, repeats = 3) {{
              call <- substitute(expression)
              median(replicate(repeats, system.time(eval(call, globalenv()))[["elapsed"]]))
            }}
            {code}
        """
        Path(folder, "peer.R").write_text(script)
        return [
            float(word)
            for word in subprocess.check_output(["Rscript", Path(folder, "peer.R")], text=True).split()
        ]
