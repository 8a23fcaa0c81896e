// Builds and combines the basic MongoDB filters.
import type { PathCondition } from '../../records/filters/row-filter.js';
import { combine } from '../../records/filters/value-test.js';
import { Inexpressible } from '../shared/translate.js';
import type { Translator } from '../shared/typed-column.js';
import type { MongooseModel } from './internals.js';

/** Builds the basic filters on one path, which starts at a document or at an element of `$elemMatch`. */
export class PathQuery implements Translator {
  readonly orm = 'Mongoose';

  constructor(
    private readonly model: MongooseModel,
    private readonly keys: readonly string[],
    private readonly condition: PathCondition,
  ) {}

  /**
   * Matches where a path satisfies some operators. They are marked as trusted, or `sanitizeFilter`
   * would break them.
   */
  is(operators: object, keys = this.keys): MongoFilter {
    return { [keys.join('.')]: this.model.base.trusted(operators) };
  }

  /** The path as `$expr` names it. */
  get expression(): string {
    return `$${this.keys.join('.')}`;
  }

  /** Matches where the path holds no array, or an empty one. */
  isEmpty(): MongoFilter {
    return this.is({ $exists: false }, [...this.keys, '0']);
  }

  /** Matches where a loaded document would show the path's default: it is unset, and no parent is null. */
  isUnset(): MongoFilter {
    const above = this.keys.slice(1).map((_, index) => this.keys.slice(0, index + 1));
    const areNull = above.map((keys) => this.is({ $type: 'null' }, keys));
    return join('and', [this.is({ $exists: false }), not(join('or', areNull))]);
  }

  /**
   * Runs a function that reads the path's default, and refuses the rule if the default depends on
   * the document.
   */
  unlessComputed<Result>(work: () => Result): Result {
    try {
      return work();
    } catch {
      return this.refuse('has a default that depends on the document');
    }
  }

  refuse(reason: string): never {
    throw new Inexpressible(this.condition, reason, 'a MongoDB filter');
  }
}

/** A MongoDB filter, or what is known without one. Constants never reach Mongoose, which drops an empty `$or`. */
export type MongoFilter = Record<string, unknown> | boolean;

/** ANDs or ORs filters. */
export function join(kind: 'and' | 'or', parts: readonly MongoFilter[]): MongoFilter {
  return combine(kind, parts, (_, open) => ({ [`$${kind}`]: open }));
}

/** Matches what a filter does not. */
export function not(query: MongoFilter): MongoFilter {
  return typeof query === 'boolean' ? !query : { $nor: [query] };
}
