"""Hands orders to the workers of a Dask cluster."""

import os
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any
from urllib.parse import urlsplit

from ..errors import RetargetError
from .records import Entry, make_entry
from .runner import THREAD_LIMITS, Errand, run_errand

# Dask's nanny sets these for workers that compute in their own threads. Ours only wait for a child.
_NANNYS = (*THREAD_LIMITS, "MALLOC_TRIM_THRESHOLD_")


def _identifier() -> Callable[[], str]:
    """A nested function is sent as code, so it also runs on a worker with an older camr, or with none."""

    def identify() -> str:
        import hashlib

        try:
            import camr_blender

            from ..common.files import weights_path

            digest = hashlib.sha256(weights_path().read_bytes()).hexdigest()[:12]
        except (ImportError, OSError):
            return "no complete camr"
        return f"camr {camr_blender.__version__} with weights {digest}"

    return identify


def _refusal(worker: str, theirs: str, ours: str) -> str:
    return f"The Dask worker {worker} has {theirs}, but this is {ours}. Install the same camr on every machine."


def without_nannys_variables(environment: Mapping[str, str]) -> dict[str, str]:
    return {name: value for name, value in environment.items() if name not in _NANNYS}


def _run_on_worker(errand: Errand, identity: str, threads_by_host: dict[str | None, int]) -> list[Entry]:
    from distributed import get_worker

    worker = get_worker()
    if (own := _identifier()()) != identity:  # it joined after the check
        return [make_entry(errand.order, None, errand.order.name, error=_refusal(str(worker.name), own, identity))]
    sharers = max(worker.state.nthreads, threads_by_host.get(urlsplit(worker.address).hostname, 0))
    return run_errand(errand, sharers, without_nannys_variables(os.environ))


def _check_workers(client: Any, identity: str) -> None:
    names = client.run(lambda dask_worker: str(dask_worker.name))
    for address, theirs in client.run(_identifier()).items():
        if theirs != identity:
            raise RetargetError(_refusal(names.get(address, address), theirs, identity))


def explain_loss(error: BaseException) -> str:
    import distributed

    if isinstance(error, distributed.KilledWorker):
        return (
            f"The Dask worker {error.last_worker.name} was killed while it ran this clip, as were those before it. "
            "Check their memory and time limits, and run the command again."
        )
    return f"The cluster could not run it ({error!r}). Look at the logs of the scheduler and the workers."


def run_on_cluster(errands: Sequence[Errand], address: str) -> Iterator[tuple[int, list[Entry]]]:
    """Dask gives a lost worker's errands to another, where the records keep finished clips from being redone."""
    try:
        import distributed
    except ImportError as error:
        raise RetargetError("--scheduler needs Dask. Install camr with its extra: pip install '.[cluster]'.") from error
    try:
        client = distributed.Client(address, timeout=20, set_as_default=False)
    except (OSError, ValueError) as error:
        raise RetargetError(f"Cannot reach a Dask scheduler at '{address}' ({error}). Check the address.") from error
    with client:
        identity = _identifier()()
        _check_workers(client, identity)
        threads: Counter[str | None] = Counter()
        for worker, count in client.nthreads().items():
            threads[urlsplit(worker).hostname] += count
        futures = [
            client.submit(_run_on_worker, errand, identity, dict(threads), pure=False, priority=-number)
            for number, errand in enumerate(errands)
        ]
        numbers = {future.key: number for number, future in enumerate(futures)}
        for future in distributed.as_completed(futures, loop=client.loop):
            order = errands[numbers[future.key]].order
            try:
                entries = future.result()
            except Exception as error:
                entries = [make_entry(order, None, order.name, error=explain_loss(error))]
            yield numbers[future.key], entries
