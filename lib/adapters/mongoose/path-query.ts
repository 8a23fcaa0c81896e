import type { PathCondition } from '../../records/filters/row-filter.js';
import { Inexpressible } from '../shared/inexpressible.js';
import type { Translator } from '../shared/typed-column.js';
import type { Model } from './internals.js';
import { join, not, type Query } from './logic.js';

/** The plainest filters on one path, which starts at a document or at an element of `$elemMatch`. */
export class PathQuery implements Translator {
  readonly orm = 'Mongoose';

  constructor(
    private readonly model: Model,
    private readonly keys: readonly string[],
    private readonly condition: PathCondition,
  ) {}

  /** The path, or another, satisfies some operators. They are marked, or `sanitizeFilter` would break them. */
  is(operators: object, keys = this.keys): Query {
    return { [keys.join('.')]: this.model.base.trusted(operators) };
  }

  /** It holds no array, or an empty one. */
  isEmpty(): Query {
    return this.is({ $exists: false }, [...this.keys, '0']);
  }

  /** A loaded document would show its default, which it does not below a null. */
  isUnset(): Query {
    const above = this.keys.slice(1).map((_, index) => this.keys.slice(0, index + 1));
    const areNull = above.map((keys) => this.is({ $type: 'null' }, keys));
    return join('and', [this.is({ $exists: false }), not(join('or', areNull))]);
  }

  /** What some work on the path's default gives. */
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
