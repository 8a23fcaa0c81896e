import fc from 'fast-check';
import type { Json } from './model.js';

export const PERMISSIONS = ['a', 'b', 'c'];

export interface Operands {
  /** For `eq` and `neq`, and inside lists. */
  literal: fc.Arbitrary<Json>;
  /** For orderings. */
  bound?: fc.Arbitrary<Json>;
  reference: fc.Arbitrary<Json>;
  listReference: fc.Arbitrary<Json>;
}

/** `{ path: { operator: operand } }`, with one or two operators. */
export function matchOn(paths: string[], { literal, bound, reference, listReference }: Operands) {
  const comparison = fc.oneof(
    fc.tuple(fc.constantFrom('eq', 'neq'), fc.oneof(literal, literal, reference)),
    fc.tuple(
      fc.constantFrom('in', 'notIn'),
      fc.oneof(fc.array(literal, { maxLength: 3 }), listReference),
    ),
    fc.tuple(
      fc.constantFrom('gt', 'gte', 'lt', 'lte'),
      bound ? fc.oneof(bound, reference) : reference,
    ),
  );
  const matcher = fc.oneof(
    fc.tuple(comparison),
    fc.tuple(comparison),
    fc.tuple(comparison, comparison),
  );
  return fc
    .tuple(fc.constantFrom(...paths), matcher)
    .map(([path, entries]) => ({ [path]: Object.fromEntries(entries) }));
}

/** One to three policies, whose clauses nest `$or` and `$not` over the given leaves. */
export function policiesOf(leaf: fc.Arbitrary<Json>) {
  const { clauses } = fc.letrec<{ clauses: Json }>((tie) => ({
    clauses: fc.oneof(
      { maxDepth: 3 },
      leaf,
      leaf,
      fc.tuple(tie('clauses'), tie('clauses')).map(([first, second]) => ({ ...first, ...second })),
      fc.record({ $not: tie('clauses') }),
      fc.record({ $or: fc.array(tie('clauses'), { minLength: 1, maxLength: 2 }) }),
    ),
  }));
  const policy = fc
    .tuple(clauses, fc.constantFrom(...PERMISSIONS))
    .map(([each, requiredPermission]) => ({ ...each, requiredPermission }));
  return fc.array(policy, { minLength: 1, maxLength: 3 });
}
