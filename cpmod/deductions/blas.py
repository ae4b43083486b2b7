"""Matrix products on one thread.

numpy's BLAS would use every core, whatever the number of workers. Beside other work its threads wait for each other,
and a product of this size then takes many times longer. The setting belongs to the process, so it is put back.
"""

import threading
from functools import cache
from typing import Any

from cpmod.deductions.reduced import Matrix

THREADED_PRODUCT = 250_000  # multiplications; a smaller product is not worth changing the threads of BLAS for
_setting = threading.Lock()  # or one worker would put back the limit that another has set


@cache
def _libraries() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def product(left: Matrix, right: Matrix) -> Matrix:
    if left.size * right.shape[-1] < THREADED_PRODUCT:
        return left @ right
    with _setting, _libraries().limit(limits=1):
        return left @ right
