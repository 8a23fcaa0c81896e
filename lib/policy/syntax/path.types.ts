// The paths of a type, and the values that each can be compared with.
import type { Now, Separator } from './references.js';

type ObjectId = { toHexString(): string };
type Decimal = { toFixed(): string } | { readonly _bsontype: 'Decimal128' };

/** A value that a policy can compare with. */
export type Literal = string | number | bigint | boolean | null | Date | ObjectId;

type Ordered = number | bigint | string | Date | Now;

/** A string enum also takes its values as text, a date its ISO text, an ObjectId its hex text. */
export type LiteralFor<T> = unknown extends T
  ? Literal | Now
  : T extends Date
    ? T | string | Now
    : T extends ObjectId
      ? T | string
      : T extends string
        ? T | `${T}`
        : T extends bigint
          ? T | number
          : T extends Literal
            ? T
            : T extends Decimal
              ? number | bigint | `${number}`
              : never;

/** What `gt` and the like take. */
export type BoundFor<T> = unknown extends T
  ? Ordered
  : T extends Date
    ? Date | string | Now
    : T extends number | bigint
      ? number | bigint
      : T extends string
        ? Ordered
        : T extends Decimal
          ? LiteralFor<T>
          : never;

/** An ORM's list or reference, with `Item` inside. */
type Wrapper<Item> = Iterable<Item> | { unwrap(): Item; isInitialized(): boolean };
type NoHolder = Literal | ReadonlyMap<unknown, unknown> | ArrayBufferView;

/** What is left of `T` without the lists and references around it. A JSON type nests without end. */
type Element<T, Depth extends 0[] = []> = T extends NoHolder
  ? T
  : T extends Wrapper<infer Item>
    ? Depth['length'] extends 10
      ? never
      : Element<Item, [...Depth, 0]>
    : T;

/** The types in which a path continues. A wrapper has paths too, such as the key of a reference. */
type Inside<T> =
  Element<T> | (T extends readonly (infer Item)[] ? Exclude<Item, readonly unknown[]> : T);

/** The names of the properties of `T`, or of any member of a union. */
export type KeyOf<T> = T extends unknown ? keyof T & string : never;

/**
 * The keys with which a `self()` may start. All are optional, so the compiler asks for one in common.
 * Any two of these share `$self`, which lets a `Grant<Member>` stand in a project's `$some`.
 */
export type OwnKeys<T> = { [Key in (unknown extends T ? string : KeyOf<T>) | '$self']?: true };

/** Every path of `T`, four levels deep, since entities refer to each other. */
export type PathOf<T, Depth extends 0[] = []> = T extends Literal | undefined | PromiseLike<unknown>
  ? never
  : Depth['length'] extends 4
    ? never
    : {
        [Key in keyof T & string]-?: T[Key] extends (...args: never[]) => unknown
          ? never
          : Key | `${Key}${Separator}${PathOf<Inside<T[Key]>, [...Depth, 0]>}`;
      }[keyof T & string];

/**
 * The type at a path; unknown where a key has a separator in it. There are thousands of paths,
 * so this is worked out apart from them, and only for those that are used.
 */
export type TypeAt<T, Path> = [Follow<T, Path>] extends [never] ? unknown : Follow<T, Path>;

type Follow<T, Path> = T extends unknown
  ? Path extends keyof T
    ? Element<T[Path]>
    : FollowPast<T, Path, Separator>
  : never;

type FollowPast<T, Path, Mark extends string> = Mark extends unknown
  ? Path extends `${infer Key}${Mark}${infer Rest}`
    ? Key extends keyof T
      ? Follow<Inside<T[Key]>, Rest>
      : never
    : never
  : never;
