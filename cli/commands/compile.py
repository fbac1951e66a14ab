"""`tickhawk compile`: fill the cache of kernels, for an image or an install."""

from tickhawk.cli.declare import command
from tickhawk.cli.logs import log


@command
def compile() -> None:
    """Compile every numerical kernel now, so that no later run waits for that.

    The kernels serve this kind of CPU only. It uses the spare cores, and skips what is compiled.
    """
    from tickhawk.engine.jit.cache import require_saving
    from tickhawk.replay.precompile import precompile_all

    with require_saving():
        precompile_all()
    log.info("every kernel is compiled")
