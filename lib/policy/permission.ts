import { quote, RuleMistake } from './messages.js';

/**
 * A permission's name, or several joined by `anyOf` and `allOf`.
 * @example const canEdit: Permission = anyOf('admin', 'edit_tickets');
 */
export type Permission =
  string | { readonly anyOf: readonly Permission[] } | { readonly allOf: readonly Permission[] };

/** The permission of a rule from which nobody is exempt. */
export const NOBODY: Permission = Object.freeze({ anyOf: Object.freeze([]) });

/**
 * Satisfied by any one of the given permissions.
 * @example anyOf('admin', 'edit_tickets')
 */
export function anyOf(...permissions: Permission[]): Permission {
  return { anyOf: permissions };
}

/**
 * Satisfied only by all of the given permissions.
 * @example allOf('view_tickets', 'export_data')
 */
export function allOf(...permissions: Permission[]): Permission {
  return { allOf: permissions };
}

/** Checks a permission as a user wrote it. */
export function parsePermission(
  raw: unknown,
  binding: { checkPermission(name: string): void },
): Permission {
  if (typeof raw === 'string' && raw.trim() !== '') {
    binding.checkPermission(raw);
    return raw;
  }
  const [entry, extra] = typeof raw === 'object' && raw !== null ? Object.entries(raw) : [];
  if (!entry || extra || (entry[0] !== 'anyOf' && entry[0] !== 'allOf')) {
    throw new RuleMistake(
      `Expected a permission (a non-empty string, anyOf(…) or allOf(…)), got ${quote(raw)}.`,
    );
  }
  const list: unknown = entry[1];
  if (!Array.isArray(list) || list.length === 0) {
    throw new RuleMistake('Expected at least one permission, got none.');
  }
  // Frozen, because decisions hand these to the app's listeners.
  const parts = Object.freeze(Array.from(list, (part) => parsePermission(part, binding)));
  if (parts.length === 1 && parts[0]) return parts[0];
  return Object.freeze(entry[0] === 'anyOf' ? { anyOf: parts } : { allOf: parts });
}

/** Whether the held permissions satisfy a required one. */
export function holds(held: ReadonlySet<string>, permission: Permission): boolean {
  if (typeof permission === 'string') return held.has(permission);
  return 'anyOf' in permission
    ? permission.anyOf.some((part) => holds(held, part))
    : permission.allOf.every((part) => holds(held, part));
}

/** The names in a required permission that the caller lacks; none if it is satisfied. */
export function missingNames(held: ReadonlySet<string>, permission: Permission): string[] {
  if (holds(held, permission)) return [];
  if (typeof permission === 'string') return [permission];
  return childPermissions(permission).flatMap((part) => missingNames(held, part));
}

/** A permission in words, such as `a and (b or c)`. */
export function describePermission(permission: Permission): string {
  if (typeof permission === 'string') {
    return /^[\p{L}\p{N}\p{P}\p{S}]+$/u.test(permission) ? permission : quote(permission);
  }
  if (permission === NOBODY) return 'a grant';
  return childPermissions(permission)
    .map((part) =>
      typeof part === 'string' ? describePermission(part) : `(${describePermission(part)})`,
    )
    .join('anyOf' in permission ? ' or ' : ' and ');
}

function childPermissions(permission: Exclude<Permission, string>): readonly Permission[] {
  return 'anyOf' in permission ? permission.anyOf : permission.allOf;
}
