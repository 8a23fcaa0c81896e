import { channel } from 'node:diagnostics_channel';
import { logCause } from '../errors.js';
import type { Options } from '../options.js';
import { isThenable } from '../policy/control-flow.js';
import {
  asUserId,
  PlainDecision,
  type Decision,
  type RuleResult,
} from '../policy/explain/decision.js';

/** Is told how each verdict came about. Without a listener, no reasons are collected. */
export interface Listener {
  /** Wants every rule evaluated, even where that takes a fetch after the verdict is known. */
  readonly evaluatesAll: boolean;
  report(
    coordinate: string,
    findings: RuleResult[],
    userId: Decision['userId'],
    failure?: string,
  ): void;
}

const decisions = channel('absinthe-permission:decision');

/** What feeds `onDecision` and the diagnostics channel; null if nobody listens. */
export function createListener(options: Options, context: unknown): Listener | null {
  if (!options.onDecision && !decisions.hasSubscribers) return null;
  return {
    evaluatesAll: false,
    report(coordinate, findings, userId, failure) {
      try {
        const decision = new PlainDecision(coordinate, findings, userId, failure);
        decisions.publish(decision);
        const answer = options.onDecision?.(decision, context);
        if (isThenable(answer)) answer.then(undefined, logFault.bind(undefined, coordinate));
      } catch (error) {
        logFault(coordinate, error);
      }
    },
  };
}

/** How decisions name a user. Like a listener, the `userId` option cannot change a verdict. */
export function readUserId(options: Options, user: unknown): Decision['userId'] {
  if (user === undefined) return undefined;
  try {
    return asUserId(options.userId ? options.userId(user) : (user as { id?: unknown }).id);
  } catch (error) {
    logCause('userId failed', error);
    return undefined;
  }
}

function logFault(coordinate: string, error: unknown): void {
  logCause(`${coordinate}: onDecision failed`, error);
}
