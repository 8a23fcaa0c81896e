import { channel } from 'node:diagnostics_channel';
import { logCause } from '../errors.js';
import type { Options } from '../options.js';
import { decide, type Finding } from '../policy/decision.js';
import { attempt } from '../policy/maybe.js';

/** Hears how each verdict came about. Without one, no reasons are collected. */
export interface Observer {
  /** Wants every rule judged, even where that takes a fetch after the verdict is known. */
  readonly thorough: boolean;
  observe(
    coordinate: string,
    findings: Finding[],
    user: unknown,
    failure: string | undefined,
  ): void;
}

const decisions = channel('absinthe-permission:decision');

/** The observer that feeds `onDecision` and the diagnostics channel; undefined if nobody listens. */
export function listenersOf(options: Options, context: unknown): Observer | undefined {
  if (!options.onDecision && !decisions.hasSubscribers) return undefined;
  return {
    thorough: false,
    observe(coordinate, findings, user, failure) {
      void attempt(
        () => {
          const decision = decide(coordinate, findings, user, failure);
          decisions.publish(decision);
          return options.onDecision?.(decision, context);
        },
        (error) => logCause(`${coordinate}: onDecision failed`, error),
      );
    },
  };
}
