// docs/conditions.md, written out with no thought for speed and no code from lib/.
// Truth is a number: 0 false, 0.5 unknown, 1 true. AND is then the minimum, and OR the maximum.

// eslint-disable-next-line @typescript-eslint/no-explicit-any -- the model walks arbitrary JSON
export type Json = any;

/** All that a rule can read besides its subject. */
export interface World {
  held: string[];
  args?: Json;
  parent?: Json;
  user?: Json;
  context?: Json;
  /** What `remoteContext` finds. */
  records?: Json[];
  /** The `rules` option, in which `$may` finds actions. */
  rules?: Json;
  /** Keeps each action's final truth for a record. Trees within trees take too long without it. */
  settled?: Record<string, Map<Json, number>>;
}

/** Where a set of clauses stands. */
interface Scope {
  world: World;
  subject: Json;
  isArguments?: boolean;
  inGrant?: boolean;
  /** The type whose action a `$may` without one means. */
  type?: string;
  /** The action whose grants these are. */
  action?: string;
  /** The record whose action or type rule this is. */
  self?: Json;
  /** The subject is reached through a relation of that record. */
  isRelated?: boolean;
  /** The properties that the write changes, where one is asked about. */
  changed?: string[];
  /** For each action that is being worked out, what is proved so far of the records that came up. */
  proved?: Record<string, Map<Json, number>>;
}

/** What is left of a path, and its matcher. */
type PathClause = [keys: string[], matcher: Json];

const UNKNOWN = 0.5;
const all = (truths: number[]) => Math.min(1, ...truths);
const any = (truths: number[]) => Math.max(0, ...truths);
const agreed = (truths: number[]) => (new Set(truths).size === 1 ? truths[0]! : UNKNOWN);

/** Every value at a path. `undefined` stands for a property that is not there. */
export function valuesAt(value: Json, keys: readonly string[]): Json[] {
  if (Array.isArray(value)) {
    return value.length > 0 ? value.flatMap((item) => valuesAt(item, keys)) : [null];
  }
  if (keys.length === 0 || value === null || value === undefined) return [value];
  return valuesAt(value[keys[0]!], keys.slice(1));
}

function operandOf(raw: Json, scope: Scope): Json {
  const { world } = scope;
  if (Array.isArray(raw)) return raw.map((each) => operandOf(each, scope));
  if (raw?.$now !== undefined) return new Date(Date.now() + raw.$now);
  const path = raw?.$user ?? raw?.$arg ?? raw?.$context ?? raw?.$self;
  if (path === undefined) return raw;
  const root = raw.$self
    ? scope.self
    : raw.$user
      ? world.user
      : raw.$arg
        ? world.args
        : world.context;
  const found = path.split('.').reduce((value: Json, key: string) => value?.[key], root);
  return Array.isArray(found) ? found.map((each) => each ?? undefined) : (found ?? undefined);
}

const isNumeric = (value: Json) =>
  typeof value === 'number' || (typeof value === 'string' && /^-?\d+(\.\d+)?$/.test(value));
const haveOrder = (...pair: Json[]) =>
  pair.every(isNumeric) || pair.every((each) => each instanceof Date);

function equal(left: Json, right: Json): number {
  if (right === undefined || Array.isArray(right)) return UNKNOWN;
  if (left === null || right === null) return Number(left === right);
  if (typeof left === typeof right && typeof left !== 'object') return Number(left === right);
  return haveOrder(left, right) ? Number(+left === +right) : UNKNOWN;
}

/** The truth of one operator for two values. */
export function compare(operator: string, left: Json, right: Json): number {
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
  if (!haveOrder(left, right)) return UNKNOWN;
  return Number(
    { gt: +left > +right, gte: +left >= +right, lt: +left < +right, lte: +left <= +right }[
      operator
    ],
  );
}

const usesOnly = (matcher: Json, ...operators: string[]) =>
  Object.keys(matcher).every((operator) => operators.includes(operator));
const isOverElements = (matcher: Json) =>
  usesOnly(matcher, '$some', '$every', '$none', '$may', '$can');

/** One path, whatever stands beside it. `combine` joins what its values give under a comparison. */
function alone(root: Json, [keys, matcher]: PathClause, scope: Scope, combine = any): number {
  const values = valuesAt(root, keys).map((found) => (scope.isArguments ? (found ?? null) : found));
  const operators = Object.entries<Json>(matcher);
  if (!isOverElements(matcher)) {
    return combine(
      values.map((found) =>
        all(operators.map(([name, raw]) => compare(name, found, operandOf(raw, scope)))),
      ),
    );
  }
  return all(
    operators.map(([name, operand]) => {
      const clauses = name === '$may' || name === '$can' ? { [name]: operand } : operand;
      const truths = values
        .filter((element) => element !== null)
        .map((subject) =>
          subject === undefined
            ? UNKNOWN
            : truthOf(clauses, { ...scope, subject, isRelated: true }),
        );
      return name === '$every' ? all(truths) : name === '$none' ? 1 - any(truths) : any(truths);
    }),
  );
}

/** Whether the paths are true even if those that share a list must take the same element of it. */
function holdTogether(value: Json, paths: PathClause[], scope: Scope): boolean {
  const holdsAlone = (path: PathClause) => {
    const isExclusion = scope.inGrant && usesOnly(path[1], 'neq', 'notIn');
    return alone(value, path, scope, isExclusion ? agreed : any) === 1;
  };
  if (Array.isArray(value)) {
    // A comparison with the list's own elements does not pass through it.
    const through = paths.filter(([keys, matcher]) => keys.length > 0 || isOverElements(matcher));
    const elements = value.filter((element) => element !== null);
    if (through.length < 2 || elements.length === 0) return paths.every(holdsAlone);
    return (
      elements.some((element) => holdTogether(element, through, scope)) &&
      paths.every((path) => through.includes(path) || holdsAlone(path))
    );
  }
  return paths.every((path) => {
    const [first] = path[0];
    if (first === undefined || value === null || value === undefined) return holdsAlone(path);
    const sharing = paths.filter(([keys]) => keys[0] === first);
    const rests = sharing.map(([keys, matcher]): PathClause => [keys.slice(1), matcher]);
    return holdTogether(value[first], rests, scope);
  });
}

/** The paths that one set of clauses has into one subject. */
function pathsTruth(paths: PathClause[], scope: Scope): number {
  const { subject, isArguments } = scope;
  const apart = all(paths.map((path) => alone(subject, path, scope, isArguments ? agreed : any)));
  if (isArguments || apart < 1) return apart;
  // `$every` and `$none` speak of all elements, so they have none to share.
  const seekingOne = paths.flatMap(([keys, matcher]): PathClause[] =>
    isOverElements(matcher)
      ? ['$some', '$may', '$can'].flatMap((name): PathClause[] =>
          matcher[name] ? [[keys, { [name]: matcher[name] }]] : [],
        )
      : [[keys, matcher]],
  );
  return holdTogether(subject, seekingOne, scope) ? 1 : UNKNOWN;
}

/** A relation and its foreign key are one property. */
const propertyOf = (name: string) => name.replace(/Id$/, '');

function holds(permission: Json, held: string[]): boolean {
  if (permission?.anyOf) return permission.anyOf.some((each: Json) => holds(each, held));
  if (permission?.allOf) return permission.allOf.every((each: Json) => holds(each, held));
  return held.includes(permission);
}

const grantsTruth = (grants: Json[], scope: Scope) =>
  any(grants.map((grant) => truthOf(grant, { ...scope, inGrant: true })));

const partsOf = (name: string, scope: Scope) =>
  (name.includes('#') ? name.split('#') : [scope.type, name]) as [string, string];

/** The least fixed point: nothing is proved at first, and the grants are applied until that settles. */
function actionTruth(name: string, scope: Scope): number {
  const [type, action] = partsOf(name, scope);
  const own = `${type}#${action}`;
  // A write is followed on the same record and up a tree. Reading changes nothing.
  const followsWrite = action !== 'read' && (!scope.isRelated || scope.action === own);
  const changed = followsWrite ? scope.changed : undefined;
  const coordinate = `${own} ${changed ?? ''}`;
  const { settled = {} } = scope.world;
  if (settled[coordinate]?.has(scope.subject)) return settled[coordinate].get(scope.subject)!;
  const truths = scope.proved?.[coordinate] ?? new Map<Json, number>();
  if (!truths.has(scope.subject)) truths.set(scope.subject, 0);
  if (scope.proved?.[coordinate]) return truths.get(scope.subject)!;

  const grants = scope.world.rules[type].actions[action];
  const proved = { ...scope.proved, [coordinate]: truths };
  const within = { ...scope, type, action: own, isRelated: false, changed, proved };
  for (let before = ''; before !== [...truths.values()].join();) {
    before = [...truths.values()].join();
    for (const subject of truths.keys())
      truths.set(subject, grantsTruth(grants, { ...within, subject, self: subject }));
  }
  settled[coordinate] = new Map([...(settled[coordinate] ?? []), ...truths]);
  return truths.get(scope.subject)!;
}

/** The action, and all that it takes to see the record. */
function canTruth(name: string, { world, subject, ...scope }: Scope): number {
  const [type, action] = partsOf(name, { ...scope, world, subject });
  const { actions, postOpPolicies = [], requiredPermission } = world.rules[type];
  const changed = scope.isRelated ? undefined : scope.changed;
  const within = { world, subject, type, self: subject, changed };
  return all([
    Number(!requiredPermission || holds(requiredPermission, world.held)),
    ...postOpPolicies.map((policy: Json) =>
      holds(policy.requiredPermission, world.held) ? 1 : 1 - truthOf(policy, within),
    ),
    ...[action, 'read'].map((each) => (actions[each] ? actionTruth(each, within) : 1)),
  ]);
}

function remoteTruth({ config, fields, ifNotFound }: Json, scope: Scope): number {
  const truths = valuesAt(scope.subject, config.inputKey.split('.')).map((id) => {
    if (id === null || id === undefined) return UNKNOWN;
    const subject = scope.world.records!.find((each) => each.id === id);
    if (subject) return truthOf(fields, { ...scope, subject, isArguments: false });
    return ifNotFound === 'skip' ? 0 : UNKNOWN;
  });
  return agreed(truths);
}

/** `$compare`, whose reference is a path in the context or the user, or else the clock. */
function comparedTruth([reference, matcher]: Json, scope: Scope): number {
  const { context, user } = scope.world;
  const subject = { context, user, now: operandOf(reference, scope) };
  const { $context, $user } = reference;
  const path = $context ? `context.${$context}` : $user ? `user.${$user}` : 'now';
  return truthOf({ [path]: matcher }, { ...scope, subject, isArguments: false });
}

const KEYWORDS: Record<string, (operand: Json, scope: Scope) => number> = {
  requiredPermission: () => 1,
  $not: (clauses, scope) => 1 - truthOf(clauses, scope),
  $or: (list, scope) => any(list.map((clauses: Json) => truthOf(clauses, scope))),
  $and: (list, scope) => all(list.map((clauses: Json) => truthOf(clauses, scope))),
  $unless: (grants, scope) => 1 - grantsTruth([grants].flat(), scope),
  $has: (permission, { world }) => Number(holds(permission, world.held)),
  $may: actionTruth,
  $can: canTruth,
  $compare: comparedTruth,
  $changesOnly: (names, { changed = [] }) =>
    Number(changed.every((name) => names.map(propertyOf).includes(propertyOf(name)))),
  remoteContext: remoteTruth,
  userContext: (clauses, scope) =>
    truthOf(clauses, { ...scope, subject: scope.world.user, isArguments: false }),
  parentContext: (clauses, scope) =>
    truthOf(clauses, { ...scope, subject: scope.world.parent, isArguments: false }),
  inputContext: (clauses, scope) =>
    truthOf(clauses, { ...scope, subject: scope.world.args, isArguments: true }),
};

function truthOf({ valueContext = {}, ...clauses }: Json, scope: Scope): number {
  // `valueContext` reads the subject, so its paths are of one set with those beside it.
  const entries = [...Object.entries<Json>(clauses), ...Object.entries<Json>(valueContext)];
  const paths = entries
    .filter(([key]) => !KEYWORDS[key])
    .map(([path, matcher]): PathClause => [path.split('.'), matcher]);
  return all([
    pathsTruth(paths, scope),
    ...entries.map(([key, operand]) => KEYWORDS[key]?.(operand, scope) ?? 1),
  ]);
}

const passes = (policies: Json[], scope: Scope) =>
  policies.every(
    (policy) => holds(policy.requiredPermission, scope.world.held) || truthOf(policy, scope) === 0,
  );

/** Whether pre-op policies let the arguments, or one input object of them, through. */
export function modelAccepts(policies: Json[], subject: Json, world: World): boolean {
  return passes(policies, { world, subject, isArguments: true });
}

/** Whether post-op policies show a value. */
export function modelShows(policies: Json[], subject: Json, world: World, type?: string): boolean {
  return passes(policies, { world, subject, type, self: subject });
}

/** Whether a record allows `Type#action`, which takes seeing it. */
export function modelMay(name: string, subject: Json, world: World): boolean {
  return canTruth(name, { world, subject }) === 1;
}

/** A record with some values laid over it. A new foreign key leads to one of `world.records`. */
function written(stored: Json, values: Json, { records = [] }: World): Json {
  const related = Object.keys(values)
    .filter((name) => name !== propertyOf(name))
    .map((name) => [propertyOf(name), records.find(({ id }) => id === values[name]) ?? null]);
  return { ...stored, ...values, ...Object.fromEntries(related) };
}

/** Whether `Type#action` allows these changes, on the record as it is and as it would be. */
export function modelMayChange(name: string, stored: Json, values: Json, world: World): boolean {
  const changed = Object.keys(values).filter((key) => values[key] !== stored[key]);
  return [stored, written(stored, values, world)].every(
    (subject) => canTruth(name, { world, subject, changed }) === 1,
  );
}

/** Whether `Type#action` allows a new record, each of whose values is a change. */
export function modelMayCreate(name: string, values: Json, world: World): boolean {
  const subject = written({}, values, world);
  return actionTruth(name, { world, subject, changed: Object.keys(values) }) === 1;
}
