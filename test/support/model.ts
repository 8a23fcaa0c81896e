// docs/policies.md, written out with no thought for speed and no code from lib/.
// Truth is a number: 0 false, 0.5 unknown, 1 true. AND is then the minimum, and OR the maximum.

// eslint-disable-next-line @typescript-eslint/no-explicit-any -- the model walks arbitrary JSON
export type Json = any;

export interface World {
  args: Json;
  value?: Json;
  user?: Json;
  records: Json[];
}

const UNKNOWN = 0.5;
const all = (truths: number[]) => Math.min(1, ...truths);
const any = (truths: number[]) => Math.max(0, ...truths);
const agreed = (truths: number[]) => (new Set(truths).size === 1 ? truths[0]! : UNKNOWN);

/** Every value at a path. `undefined` stands for a property that is not there. */
function valuesAt(value: Json, keys: string[], keepEmpty = false): Json[] {
  if (Array.isArray(value)) {
    return value.length > 0 || keepEmpty
      ? value.flatMap((item) => valuesAt(item, keys, keepEmpty))
      : [null];
  }
  if (keys.length === 0 || value === null || value === undefined) return [value];
  return valuesAt(value[keys[0]!], keys.slice(1), keepEmpty);
}

function operandOf(raw: Json, world: World): Json {
  const path = raw?.$user ?? raw?.$arg;
  if (path === undefined) return raw;
  const found = (raw.$user ? world.user : world.args)?.[path];
  return Array.isArray(found) ? found.map((each) => each ?? undefined) : (found ?? undefined);
}

const isNumeric = (value: Json) =>
  typeof value === 'number' || (typeof value === 'string' && /^-?\d+(\.\d+)?$/.test(value));

function equal(left: Json, right: Json): number {
  if (right === undefined || Array.isArray(right)) return UNKNOWN;
  if (left === null || right === null || typeof left === typeof right)
    return Number(left === right);
  return isNumeric(left) && isNumeric(right) ? Number(+left === +right) : UNKNOWN;
}

function compare(operator: string, left: Json, raw: Json, world: World): number {
  const right = operandOf(raw, world);
  if (left === undefined || right === undefined) return UNKNOWN;
  if (operator === 'neq') return 1 - equal(left, right);
  if (operator === 'eq') return equal(left, right);
  if (operator === 'in' || operator === 'notIn') {
    if (!Array.isArray(right)) return UNKNOWN;
    const among = any(right.map((each) => equal(left, each)));
    return operator === 'in' ? among : 1 - among;
  }
  if (Array.isArray(right)) return UNKNOWN;
  if (left === null) return 0;
  if (!isNumeric(left) || !isNumeric(right)) return UNKNOWN;
  return Number(
    { gt: +left > +right, gte: +left >= +right, lt: +left < +right, lte: +left <= +right }[
      operator
    ],
  );
}

function matches(paths: Json, root: Json, isArguments: boolean, world: World): number {
  return all(
    Object.entries<Json>(paths).map(([path, matcher]) => {
      const truths = valuesAt(root, path.split('.')).map((found) =>
        all(
          Object.entries(matcher).map(([operator, raw]) =>
            compare(operator, isArguments ? (found ?? null) : found, raw, world),
          ),
        ),
      );
      return isArguments ? agreed(truths) : any(truths);
    }),
  );
}

function truthOf(clauses: Json, world: World): number {
  const isPreOp = !('value' in world);
  const subject = isPreOp ? world.args : world.value;
  return all(
    Object.entries<Json>(clauses).map(([key, clause]) => {
      if (key === 'requiredPermission') return 1;
      if (key === '$not') return 1 - truthOf(clause, world);
      if (key === '$or') return any(clause.map((each: Json) => truthOf(each, world)));
      if (key === 'userContext') return matches(clause, world.user, false, world);
      if (key === 'inputContext') return matches(clause, world.args, true, world);
      if (key !== 'remoteContext') return matches({ [key]: clause }, subject, isPreOp, world);
      const truths = valuesAt(subject, clause.config.inputKey.split('.')).map((id) => {
        if (id === null || id === undefined) return UNKNOWN;
        const record = world.records.find((each) => each.id === id);
        if (record) return matches(clause.fields, record, false, world);
        return clause.ifNotFound === 'skip' ? 0 : UNKNOWN;
      });
      return agreed(truths);
    }),
  );
}

/** Whether a caller with these permissions gets past all the policies. */
export function modelAllows(policies: Json[], world: World, held: string[]): boolean {
  return policies.every(
    (policy) => held.includes(policy.requiredPermission) || truthOf(policy, world) === 0,
  );
}
