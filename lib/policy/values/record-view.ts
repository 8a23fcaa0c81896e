import { readProperty } from './orm-values.js';

/** A record whose properties are worked out as a path reads them. Paths read a `Map` by its keys. */
export class RecordView extends Map<string, unknown> {
  constructor(
    /** What `$when` is given in its place. */
    readonly original: object,
    private readonly read: (key: string) => unknown,
  ) {
    super();
  }

  override get(key: string): unknown {
    if (!this.has(key)) this.set(key, this.read(key));
    return super.get(key);
  }
}

/** A related record that compares as its key, as a Mongoose `ref` does. One that is not at hand has no known property. */
export class KeyedRecord extends RecordView {
  constructor(
    readonly key: unknown,
    record: object = {},
  ) {
    super(behindView(record) as object, (name) => readProperty(record, name));
  }
}

/** The app's own object behind a view; any other value as it is. */
export function behindView(value: unknown): unknown {
  return value instanceof RecordView ? value.original : value;
}
