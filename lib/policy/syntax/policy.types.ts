// The types of policies, grants and options as users write them.
import type { Permission } from '../permission.js';
import type {
  BoundFor,
  KeyOf,
  Literal,
  LiteralFor,
  OwnKeys,
  PathOf,
  TypeAt,
} from './path.types.js';
import type { Now, Reference, Self } from './references.js';

/** An object whose shape the library does not know. */
export type UnknownObject = Record<string, unknown>;

/** Stands in for a subject that is not named. */
// eslint-disable-next-line @typescript-eslint/no-explicit-any -- With `unknown`, no interface or class would fit, nor a policy that is typed for one.
type AnyObject = Record<string, any>;

type Named<T> = unknown extends T ? AnyObject : T;
type Without<Key extends string> = { [Each in Key]?: never };

/** Where clauses stand. Only a grant has `$has` and `$may`, so gaining a permission loses nothing. */
type ClausePosition = 'grant' | 'elsewhere';
type InGrant<At extends ClausePosition, T> = At extends 'grant' ? T : never;

type OperatorName = 'eq' | 'neq' | 'gt' | 'gte' | 'lt' | 'lte' | 'in' | 'notIn' | 'provided';
type QuantifierName = '$some' | '$every' | '$none' | '$may' | '$can';

/** `Own` has the keys of the rule's subject, which stays the same inside a quantifier. */
type Operand<Own> = Reference | Self<Own>;

interface Operators<Value, Bound, Own> extends Without<QuantifierName> {
  eq?: Value | Operand<Own>;
  neq?: Value | Operand<Own>;
  gt?: Bound | Operand<Own>;
  gte?: Bound | Operand<Own>;
  lt?: Bound | Operand<Own>;
  lte?: Bound | Operand<Own>;
  in?: readonly (Value | Operand<Own>)[] | Operand<Own>;
  notIn?: readonly (Value | Operand<Own>)[] | Operand<Own>;
  /** Arguments only: whether the client sent it, even as null. */
  provided?: boolean;
}

interface QuantifierClauses<Element, At extends ClausePosition, Own> extends Without<OperatorName> {
  /** At least one element satisfies all of these clauses. */
  $some?: InnerClauses<Element, At, Own>;
  /** Each element satisfies them, as in an empty list. */
  $every?: InnerClauses<Element, At, Own>;
  /** No element satisfies them. */
  $none?: PathClauses<Element, 'elsewhere', Own>;
  /** Grants only: the related record, or any in a list, allows this `'Type#action'`. */
  $may?: InGrant<At, string>;
  /** Grants only: as `$may`, and the rules of the related record's type allow it too. */
  $can?: InGrant<At, string>;
}

type Matcher<T, At extends ClausePosition, Own = unknown> =
  | LiteralFor<T>
  | null
  | Operand<Own>
  | Operators<LiteralFor<T> | null, BoundFor<T>, Own>
  | QuantifierClauses<Exclude<T, null | undefined>, At, Own>;

// Grants of actions and of policies share this type, so it cannot keep `arg()` out of the former.
// With one each, a `Grant` under `$unless` would cost a comparison of thousands of paths.
type PathMatchers<T, At extends ClausePosition, Own> = unknown extends T
  ? AnyObject
  : TypedMatchers<T, At, Own>;

// With a name of its own, two of these are compared by their arguments, and not path by path.
type TypedMatchers<T, At extends ClausePosition, Own> = {
  [Path in Exclude<PathOf<T>, ClauseName>]?: Matcher<TypeAt<T, Path>, At, Own>;
};

type PathlessClauses<At extends ClausePosition> = {
  /** Grants only: the caller holds this permission. */
  $has?: InGrant<At, Permission>;
  /** Grants only: the record allows this action. */
  $may?: InGrant<At, string>;
  /** Grants only: as `$may`, and the rules of the record's type allow it too. */
  $can?: InGrant<At, string>;
  /** Tests the context, the user or the clock, whatever the record. */
  $compare?: readonly [subject: Reference | Now, matcher: Matcher<unknown, 'elsewhere'>];
};

type PathCombinators<T, At extends ClausePosition, Own> = PathlessClauses<At> & {
  $and?: readonly InnerClauses<T, At, Own>[];
  $or?: readonly InnerClauses<T, At, Own>[];
  $not?: PathClauses<T, 'elsewhere', Own>;
};

type Combinator = keyof PathCombinators<never, never, never>;

/** Clauses over one object: the arguments, the value or an element of a list. */
type PathClauses<T, At extends ClausePosition, Own> = PathCombinators<T, At, Own> &
  PathMatchers<T, At, Own>;

/** Marks a `Grant` with its subject. */
interface GrantOn<Subject> {
  /** Never set. */
  $grantOn?(subject: Subject): void;
}

/** The compiler suggests a name only if each member of a union has it. */
type KeyMatchers<T, At extends ClausePosition, Own> = unknown extends T
  ? never
  : { [Key in Exclude<PathOf<T, [0, 0, 0]>, ClauseName>]?: Matcher<TypeAt<T, Key>, At, Own> };

/** A `Grant` for the element is taken at once, since comparing each of its paths is slow. */
type InnerClauses<T, At extends ClausePosition, Own> =
  InGrant<At, GrantOn<T> & KeyMatchers<T, At, Own>> | PathClauses<T, At, Own>;

/** Clauses over an object that never has a type: the user, the parent or a fetched record. */
type AnyPaths<At extends ClausePosition> =
  | { [path: string]: Matcher<unknown, At> }
  // An index signature must also admit the named keys beside it, so matchers go unchecked there.
  | ({
      $and?: readonly AnyPaths<At>[];
      $or?: readonly AnyPaths<At>[];
      $not?: AnyPaths<'elsewhere'>;
    } & PathlessClauses<At> &
      UnknownObject &
      { [Key in Combinator]: Record<Key, unknown> }[Combinator]);

/** What `$when` is given. */
export interface WhenInput<Args = UnknownObject, Value = UnknownObject> {
  args: Args;
  parent: UnknownObject | undefined;
  /** The resolved object, or each item of a list; undefined before the operation. */
  value: Value;
  user: UnknownObject | undefined;
  context: UnknownObject;
}

interface RemoteConfig<Path> {
  /** The fetcher to ask. */
  fetcherKey: string;
  /** The record's property to look up by. */
  remoteKey: string;
  /** Where the value to look up comes from: a path in the subject, or a reference. */
  inputKey: (unknown extends Path ? string : Path) | Reference;
}

/** A clause on a record that a fetcher loads. */
export interface RemoteContext<Path = string, At extends ClausePosition = 'elsewhere'> {
  config: RemoteConfig<Path>;
  fields: AnyPaths<At>;
  /** Handed to the fetcher as it is. */
  extras?: UnknownObject;
  /** `'skip'` makes the clause false, not unknown, when the fetcher answers that there is none. */
  ifNotFound?: 'skip';
  requiredPermission?: Permission;
}

type Kind = 'pre-op' | 'post-op' | 'action';
type ArgsOf<Subject, Of extends Kind> = Of extends 'pre-op' ? Subject : unknown;
type ValueOf<Subject, Of extends Kind> = Of extends 'pre-op' ? undefined : Named<Subject>;
/** Without a subject it is `any`, so that typed and untyped clauses fit in each other's place. */
type KeyPath<Subject> = unknown extends Subject ? AnyObject[string] : PathOf<Subject>;
type OneOrMore<T> = T | readonly T[];

interface NamedClauses<
  Subject,
  Of extends Kind,
  At extends ClausePosition,
> extends PathlessClauses<At> {
  inputContext?: Of extends 'action'
    ? never
    : PathClauses<ArgsOf<Subject, Of>, At, OwnKeys<Subject>>;
  parentContext?: Of extends 'action' ? never : AnyPaths<At>;
  userContext?: AnyPaths<At>;
  remoteContext?: OneOrMore<RemoteContext<KeyPath<Subject>, At>>;
  $and?: readonly Clauses<Subject, Of, At>[];
  $or?: readonly Clauses<Subject, Of, At>[];
  $not?: Clauses<Subject, Of, 'elsewhere'>;
  /** The policy applies unless one of these grants is true. */
  $unless?: At extends 'grant'
    ? never
    : Of extends 'action'
      ? never
      : OneOrMore<Clauses<Subject, Of, 'grant'>>;
  /** The escape hatch. Anything but a boolean counts as unknown. */
  $when?(
    input: WhenInput<Named<ArgsOf<Subject, Of>>, ValueOf<Subject, Of>>,
  ): boolean | PromiseLike<boolean>;
}

interface WriteClauses<Subject, At extends ClausePosition> extends GrantOn<Named<Subject>> {
  /** Grants of actions only: the write changes no other property than these. */
  $changesOnly?: InGrant<
    At,
    readonly (unknown extends Subject ? AnyObject[string] : KeyOf<Subject>)[]
  >;
}

type ClauseName = keyof NamedClauses<never, never, never> | keyof WriteClauses<never, never>;

type Clauses<Subject, Of extends Kind, At extends ClausePosition> = NamedClauses<Subject, Of, At> &
  (Of extends 'pre-op' ? unknown : { valueContext?: PathClauses<Subject, At, OwnKeys<Subject>> }) &
  (Of extends 'action' ? WriteClauses<Subject, At> : unknown) &
  PathMatchers<Subject, At, OwnKeys<Subject>>;

/** A policy says who is exempt in one of three ways. */
type Exemption = {
  /** Replaces `Unauthorized` as the message that the client gets. */
  errorMessage?: string;
} & (
  | { remoteContext: { requiredPermission: Permission } | readonly unknown[] }
  | { $unless: unknown }
  | { requiredPermission: Permission }
);

/** What becomes of a value that a post-op policy denies. */
export type OnDeny = 'null' | 'error' | { replaceWith: unknown };

/**
 * A policy that is evaluated before the resolver runs. Its paths are in the arguments.
 * @example const policy: PreOpPolicyDefinition = { status: 'CLOSED', requiredPermission: 'close' };
 */
export type PreOpPolicyDefinition<Args = unknown> = Clauses<Args, 'pre-op', 'elsewhere'> &
  Exemption & {
    /** Evaluates only the arguments as the handler gets them, such as a decoded global ID. */
    afterPipes?: boolean;
  };

/**
 * A policy that is evaluated on what the resolver returned, or on the parent of a scalar field.
 * @example const policy: PostOpPolicyDefinition = { isDraft: true, requiredPermission: 'drafts' };
 */
export type PostOpPolicyDefinition<Subject = unknown> = Clauses<Subject, 'post-op', 'elsewhere'> &
  Exemption & { onDeny?: OnDeny };

/**
 * Clauses over a record. When all are true, they allow an action.
 * @example const isOwner: Grant<Ticket> = { ownerId: currentUser('id') };
 */
export type Grant<Subject = unknown> = Clauses<Subject, 'action', 'grant'>;

/**
 * The grants of each action, by its name. Any one grant allows the action.
 * @example const actions: ActionsDefinition<Ticket> = { edit: [{ $has: 'admin' }] };
 */
export type ActionsDefinition<Subject = unknown> = unknown extends Subject
  ? GrantsByAction<Grant>
  : GrantsByAction<Grant<Subject>>;

type GrantsByAction<Each> = { readonly [action: string]: readonly Each[] };

/** A path to an object in the arguments, or values by property. In a list, a later one wins. */
type WrittenValues = OneOrMore<
  string | { readonly [property: string]: Literal | readonly Literal[] | Reference | Now }
>;

/**
 * How `@RequireAction` finds the record, and how it refuses.
 * @example const options: RequireActionOptions = { inputKey: 'ticketId', changes: 'input' };
 */
export interface RequireActionOptions {
  /**
   * Where the record's key comes from: a path in the arguments or a reference, or one for each part
   * of a composite key. A further property is a value that the record must have too.
   * Default: `'id'`, or the key's name where there is no such argument.
   */
  inputKey?: string | Reference | { readonly [property: string]: string | Reference };
  /** The record's property to look up by. Default: the type's key. */
  remoteKey?: string;
  /** Finds a soft-deleted record too, as a restore needs. */
  withDeleted?: boolean;
  /** What the handler stores in the record. The action must also be allowed with that laid over it. */
  changes?: WrittenValues;
  /** The action that is needed after the changes, where it is another one. */
  afterwards?: string;
  /** What the handler stores in a new record, on which the action is then evaluated. */
  creates?: WrittenValues;
  /** Lets a call without a key pass. */
  optional?: boolean;
  /** Reads the key only from the arguments as the handler gets them. */
  afterPipes?: boolean;
  /** Replaces `Unauthorized` as the message that the client gets. */
  errorMessage?: string;
}

/**
 * How a type's rows lead to their stored records.
 * @example const options: StoredAsOptions = { key: 'slug' };
 */
export interface StoredAsOptions {
  /**
   * A property's name, or `{ recordProperty: rowProperty or reference }`. Default: `id` if the record
   * has one, and else its primary key.
   */
  key?: string | { readonly [recordProperty: string]: string | Reference };
  /** Turns a key as clients see it into the stored one. If it throws, the record is not found. */
  // eslint-disable-next-line @typescript-eslint/no-explicit-any -- Only the app knows its keys' type.
  decode?(key: any): unknown;
  /** Trusts the relations that a resolver has loaded, which saves a query. */
  trustLoaded?: boolean;
}
