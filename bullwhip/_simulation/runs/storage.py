"""`load`: a saved run, read again."""

from __future__ import annotations

import os

from .run import Run
from .run_file import read_run


def load(path: str | os.PathLike[str]) -> Run:
    """Read a run that `Run.save` wrote.

    Parameters
    ----------
    path : str or path-like
        The netCDF file.

    Returns
    -------
    Run
        The run with its model and settings. `simulate` can continue it.

    Raises
    ------
    BullwhipError
        If the file is missing, damaged, no saved run, or of a newer format.

    Examples
    --------
    >>> import tempfile
    >>> import bullwhip as bw
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     bw.simulate(bw.supply_chain("A"), bw.Line(5), 10).save(f"{folder}/run.nc")
    ...     run = bw.load(f"{folder}/run.nc")
    >>> bw.simulate(run.model, run.topology, 20, initial=run).t_end
    20.0
    """
    return Run(**vars(read_run(path)))
