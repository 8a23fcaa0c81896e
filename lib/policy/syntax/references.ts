/** What stands between the keys of a path. */
export type Separator = '.' | '__';

/** The key with which a path starts. */
type FirstKey<Path> = Path extends `${infer Key}${Separator}${string}` ? Key : Path;

/** A value at a path in the user, the arguments or the parent. */
type PathReference =
  { readonly $user: string } | { readonly $arg: string } | { readonly $parent: string };

/** A value that is known only when a policy is evaluated. */
export type Reference = PathReference | { readonly $context: string };

/** A property of the record whose action or type rule is evaluated. */
export type Self<Keys = unknown> = {
  readonly $self: string;
  /** Never set. It carries the path's first key to the compiler's check. */
  readonly startsWith?: Keys;
};

/** The time of the check, moved by some milliseconds. */
export type Now = { readonly $now: number };

/**
 * The value at a path in the current user.
 * @example { ownerId: currentUser('id') }
 */
export function currentUser(path: string): PathReference {
  return { $user: path };
}

/**
 * The value at a path in the field's arguments.
 * @example { projectId: arg('projectId') }
 */
export function arg(path: string): PathReference {
  return { $arg: path };
}

/**
 * The value at a path in the parent object.
 * @example { authorId: parent('ownerId') }
 */
export function parent(path: string): PathReference {
  return { $parent: path };
}

/**
 * The value at a path in the GraphQL context, such as the tenant.
 * @example { tenantId: fromContext('tenant.id') }
 */
export function fromContext(path: string): { readonly $context: string } {
  return { $context: path };
}

/**
 * A property of the record whose action or type rule this is, also from inside `$some`.
 * @example { spent: { lte: self('budget') } }
 */
export function self<Path extends string>(path: Path): Self<Record<FirstKey<Path>, true>> {
  return { $self: path };
}

/**
 * The time of the check. A negative offset lies in the past.
 * @example { createdAt: { gt: now(-60_000) } }
 */
export function now(offsetMs = 0): Now {
  return { $now: offsetMs };
}
