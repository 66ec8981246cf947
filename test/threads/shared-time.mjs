/**
 * Makes this thread's clocks run ahead by the milliseconds in `skipped`, a shared word. Threads that are given
 * the same word skip time together. Returns the function that undoes it.
 */
export function followSkips(skipped) {
  const [{ uptime }, { now }] = [process, Date];
  process.uptime = () => uptime() + Atomics.load(skipped, 0) / 1000;
  Date.now = () => now() + Atomics.load(skipped, 0);
  return () => {
    process.uptime = uptime;
    Date.now = now;
  };
}
