/** A value that is known only when a policy is judged. */
export type Reference =
  { readonly $user: string } | { readonly $arg: string } | { readonly $parent: string };

/** The value at a path in the current user. */
export function currentUser(path: string): Reference {
  return { $user: path };
}

/** The value at a path in the field's arguments. */
export function arg(path: string): Reference {
  return { $arg: path };
}

/** The value at a path in the parent object. */
export function parent(path: string): Reference {
  return { $parent: path };
}
