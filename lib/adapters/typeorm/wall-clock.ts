const DAY = 86_400_000;

/** How a column without a zone holds an instant that lies just after a change of the clocks. */
export interface Readings {
  /** The readings that load as the instant. */
  readonly exactly: readonly string[];
  /** Readings from this one on load as the instant or later. */
  readonly from: string;
  /** So do these, which the clocks skipped. The end does not belong to them. */
  readonly skipped?: readonly [start: string, end: string];
}

/**
 * A `Date` takes a repeated reading for its first occurrence, and a skipped one for the time that
 * it would have been without the change. Undefined for the usual instant, which has one reading.
 */
export function readingsOf(instant: number): Readings | undefined {
  const [before, now] = [offsetAt(instant - DAY), offsetAt(instant)];
  const shift = Math.abs(now - before);
  if (!shift || offsetAt(instant - shift) === now) return undefined;

  let [early, change] = [instant - shift, instant];
  while (change - early > 1) {
    const middle = Math.floor((early + change) / 2);
    if (offsetAt(middle) === now) change = middle;
    else early = middle;
  }
  if (now < before) return { exactly: [], from: reading(change + before) };
  const [skipped, shown] = [reading(instant + before), reading(instant + now)];
  return { exactly: [skipped, shown], from: shown, skipped: [skipped, reading(change + now)] };
}

/** How far this process's clock is ahead of UTC, in milliseconds. */
function offsetAt(instant: number): number {
  return -new Date(instant).getTimezoneOffset() * 60_000;
}

function reading(time: number): string {
  return new Date(time).toISOString().replace('T', ' ').replace('Z', '');
}
