/** Limits on how long anything may be waited for. */

/** Runs `work` with a signal that is aborted after `limitMs`, or when `outer` is. */
export async function withTimeLimit<Result>(
  limitMs: number,
  outer: AbortSignal | undefined,
  work: (signal: AbortSignal) => Promise<Result>,
): Promise<Result> {
  const controller = new AbortController();
  const abort = () => {
    controller.abort();
  };
  const timer = setTimeout(abort, limitMs);
  outer?.addEventListener("abort", abort);
  if (outer?.aborted === true) {
    abort();
  }
  try {
    return await work(controller.signal);
  } finally {
    clearTimeout(timer);
    outer?.removeEventListener("abort", abort);
  }
}

/** Settles once `signal` is aborted. */
export function whenAborted(signal: AbortSignal): Promise<unknown> {
  if (signal.aborted) {
    return Promise.resolve();
  }
  return new Promise((over) => {
    signal.addEventListener("abort", over);
  });
}
