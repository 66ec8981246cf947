/**
 * A timeout that a pause of the event loop cannot use up. After a pause, Node runs the timers that are
 * due before it polls for I/O, so a plain timer would fire although the awaited work is ready. This one
 * counts a hundred short timers in a row, and a pause of any length ends only one of them.
 */
const STEPS = 100;

/** Returns a function that cancels it. It does not keep the process alive, unless `isHeld`. */
export function startTimeout(ms: number, onTimeout: () => void, isHeld = false): () => void {
  const stepMs = Math.ceil(ms / STEPS);
  let timer: NodeJS.Timeout;
  const wait = (leftMs: number): void => {
    const next = leftMs > stepMs ? () => wait(leftMs - stepMs) : onTimeout;
    timer = setTimeout(next, Math.min(leftMs, stepMs));
    // Outside Node a timer may be a mere number.
    if (!isHeld) timer.unref?.();
  };
  wait(ms);
  return () => clearTimeout(timer);
}
