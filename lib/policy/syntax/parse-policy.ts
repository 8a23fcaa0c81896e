// Parses a whole policy: its settings here, and its clauses in `parse-clauses.ts`.
import { isDeepStrictEqual } from 'node:util';
import { listNodes, type Action, type Condition } from '../condition.js';
import { quote, RuleMistake } from '../messages.js';
import { NOBODY, parsePermission, type Permission } from '../permission.js';
import { isKeyed } from '../values/compare.js';
import { expectKeys, reporting, type BindingContext, type Position } from './binding-context.js';
import { parseClauses, SETTINGS } from './parse-clauses.js';
import type { OnDeny, UnknownObject } from './policy.types.js';

/** What a rule says, wherever it stands. */
export interface Policy {
  /** Undefined where any signed-in caller will do. */
  readonly permission: Permission | undefined;
  readonly condition: Condition;
  readonly onDeny: OnDeny;
  readonly errorMessage: string | undefined;
  readonly afterPipes?: boolean;
  /** The action that the rule asks for, such as `Ticket#edit`. */
  readonly action?: string;
  /** What it takes to see the stored record that `action` is asked of. */
  readonly readAction?: () => Action;
}

/** Parses a policy as a user wrote it, and reports each mistake to the binding context. */
export function parsePolicy(raw: unknown, binding: BindingContext): Policy {
  if (!isKeyed(raw)) throw new RuleMistake(`Expected a policy object, got ${quote(raw)}.`);
  const clauses = Object.entries(raw).filter(([key]) => !SETTINGS.includes(key));
  const { errorMessage } = raw;
  if (errorMessage !== undefined && (typeof errorMessage !== 'string' || errorMessage === '')) {
    binding.report(`Expected errorMessage to be a non-empty string, got ${quote(errorMessage)}.`);
  }
  const condition = parseClauses(clauses, topPosition(raw, binding));
  return {
    permission: reporting(binding, undefined, () =>
      parseRequiredPermission(raw, condition, binding),
    ),
    condition,
    onDeny: reporting(binding, 'error', () => parseOnDeny(raw.onDeny, binding)),
    errorMessage: errorMessage as string | undefined,
    afterPipes: reporting(binding, false, () => parseAfterPipes(raw.afterPipes, binding)),
  };
}

/** The position of a policy's own clauses. */
export function topPosition(policy: UnknownObject, binding: BindingContext): Position {
  return {
    binding,
    policy,
    source: 'subject',
    prefix: [],
    isNested: false,
    isInGrant: false,
    isNegated: false,
  };
}

function parseRequiredPermission(
  raw: UnknownObject,
  condition: Condition,
  binding: BindingContext,
): Permission {
  const [first, ...others] = [raw, raw.remoteContext]
    .flat()
    .flatMap((holder) => (isKeyed(holder) && 'requiredPermission' in holder ? [holder] : []))
    .map((holder) => parsePermission(holder.requiredPermission, binding));
  if (first === undefined) {
    if ('$unless' in raw || listNodes(condition).some((node) => 'areGrants' in node)) return NOBODY;
    throw new RuleMistake(
      'The policy has no requiredPermission. Only with $unless may it be left out.',
    );
  }
  if (others.every((other) => isDeepStrictEqual(other, first))) return first;
  throw new RuleMistake(
    'The policy names more than one requiredPermission. Write one policy for each, or use allOf(…).',
  );
}

function parseAfterPipes(raw: unknown, binding: BindingContext): boolean {
  if (raw === undefined) return false;
  if (binding.phase !== 'pre-op') throw new RuleMistake('afterPipes is for pre-op policies only.');
  if (typeof raw === 'boolean') return raw;
  throw new RuleMistake(`Expected afterPipes to be a boolean, got ${quote(raw)}.`);
}

function parseOnDeny(raw: unknown, binding: BindingContext): OnDeny {
  if (raw === undefined) return binding.phase === 'pre-op' ? 'error' : 'null';
  if (binding.phase === 'pre-op') throw new RuleMistake('onDeny is for post-op policies only.');
  if (raw === 'null' || raw === 'error') return raw;
  if (isKeyed(raw) && expectKeys(raw, 'onDeny', ['replaceWith']).replaceWith !== undefined) {
    return { replaceWith: raw.replaceWith };
  }
  throw new RuleMistake(
    `Expected onDeny to be 'null', 'error' or { replaceWith: value }, got ${quote(raw)}.`,
  );
}
