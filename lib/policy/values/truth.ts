/** What a clause comes out as. A policy applies unless its clauses are `false`. */
export type Truth = boolean | 'unknown';

/** Three-valued AND. */
export function and(left: Truth, right: Truth): Truth {
  if (left === false || right === false) return false;
  return left === true ? right : 'unknown';
}

/** Three-valued OR. */
export function or(left: Truth, right: Truth): Truth {
  if (left === true || right === true) return true;
  return left === false ? right : 'unknown';
}

/** Three-valued NOT. */
export function not(truth: Truth): Truth {
  return truth === 'unknown' ? truth : !truth;
}

/** What both sides agree on, else unknown. */
export function agree(left: Truth, right: Truth): Truth {
  return left === right ? left : 'unknown';
}
