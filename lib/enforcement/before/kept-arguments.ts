// Copies the arguments that rules read, so that the app's code cannot change them under a check.
import { isDeepStrictEqual } from 'node:util';
import type { CallPlan } from '../../plans/call-plan.js';
import {
  listNodes,
  listReferences,
  listRemotePaths,
  type Condition,
} from '../../policy/condition.js';
import type { Path } from '../../policy/path.js';
import type { StepBudget } from '../../policy/step-budget.js';
import { isPlainObject } from '../../policy/values/client-data.js';
import type { Budget } from '../../records/fetchers/lookup-group.js';
import type { LookupSettings } from '../../records/fetchers/lookups.js';

type ArgumentObject = Record<string, unknown>;

/** The names of the arguments that each plan's rules read. `undefined` stands for all of them. */
const namesRead = new WeakMap<CallPlan, ReadonlySet<string | undefined>>();

/** A copy of the arguments that a field's rules read, which no change in place can reach. */
export function keepArguments(
  plan: CallPlan,
  args: unknown,
  { settings, budget }: { settings: LookupSettings; budget: Budget },
): unknown {
  const read = argumentsRead(plan, args, settings);
  const { work, lastArguments: copies } = budget;
  if (!isSame(copies.get(plan), read, work)) copies.set(plan, copy(read, work));
  return copies.get(plan);
}

/** The arguments that a field's rules may read. */
export function argumentsRead(
  plan: CallPlan,
  args: unknown,
  settings: LookupSettings,
): ArgumentObject {
  return Object.fromEntries(
    Object.entries(args as ArgumentObject).filter(([name]) => isRead(plan, name, settings)),
  );
}

/** Whether one of a field's rules may read an argument. */
export function isRead(plan: CallPlan, name: string, settings: LookupSettings): boolean {
  let names = namesRead.get(plan);
  if (!names) {
    const nodes = plan.argumentRules.flatMap(({ policy }) => listNodes(policy.condition));
    names = new Set(nodes.flatMap((node) => namesIn(node, settings)));
    namesRead.set(plan, names);
  }
  return names.has(name) || names.has(undefined);
}

function namesIn(node: Condition, { fetchers }: LookupSettings): (string | undefined)[] {
  const inArguments = (paths: Path[]): (string | undefined)[] =>
    paths.filter((path) => path.source === 'args' && !path.inElement).map(({ keys }) => keys[0]);
  switch (node.kind) {
    case 'when':
    case 'sent':
      return [undefined];
    case 'remote':
      // `fetch` is handed all arguments, and `fetchMany` none.
      return fetchers.get(node.fetcherKey)?.batches
        ? inArguments(listRemotePaths(node))
        : [undefined];
    case 'elements':
      return node.sentIn ? [undefined] : inArguments([node.path]);
    case 'match':
      return inArguments([node.path, ...listReferences(node)]);
    default:
      return 'path' in node ? inArguments([node.path]) : [];
  }
}

/** Whether two values hold the same data, however deep. */
export function isSame(first: unknown, second: unknown, work: StepBudget): boolean {
  const open: [unknown, unknown][] = [[first, second]];
  for (let pair = open.pop(); pair; pair = open.pop()) {
    const [left, right] = pair;
    if (Array.isArray(left) && Array.isArray(right)) {
      if (left.length !== right.length) return false;
      work.spend(left.length);
      for (let index = 0; index < left.length; index++)
        if (!Object.is(left[index], right[index])) open.push([left[index], right[index]]);
    } else if (isPlainObject(left) && isPlainObject(right)) {
      const keys = Object.keys(left);
      work.spend(keys.length);
      if (keys.length !== Object.keys(right).length) return false;
      for (const key of keys) {
        if (!Object.hasOwn(right, key)) return false;
        if (!Object.is(left[key], right[key])) open.push([left[key], right[key]]);
      }
    } else if (!isDeepStrictEqual(left, right)) return false;
  }
  return true;
}

function copy(args: ArgumentObject, work: StepBudget): ArgumentObject {
  const open: object[] = [];
  const shallow = (value: unknown): unknown => {
    if (!Array.isArray(value) && !isPlainObject(value)) return value;
    const made = Array.isArray(value) ? [...(value as unknown[])] : { ...value };
    work.spend(Array.isArray(made) ? made.length : Object.keys(made).length);
    open.push(made);
    return made;
  };
  const root = shallow(args) as ArgumentObject;
  for (let holder = open.pop(); holder; holder = open.pop()) {
    // Each key is the copy's own already, so assigning to `__proto__` sets only data.
    for (const key of Array.isArray(holder) ? holder.keys() : Object.keys(holder))
      (holder as ArgumentObject)[key] = shallow((holder as ArgumentObject)[key]);
  }
  return root;
}
