// Prisma's public API does not tell which fields are lists or optional, so its schema text is read.

/** A column or relation of a model. */
export interface Field {
  readonly name: string;
  /** A scalar such as `Int`, or the name of an enum or model. */
  readonly type: string;
  /** The `@db` attribute without spaces, such as `Uuid` or `Timestamp(6)`. */
  readonly nativeType: string | undefined;
  readonly isList: boolean;
  readonly isOptional: boolean;
  /** No two rows have the same value in this field alone. */
  readonly isUnique: boolean;
  /** The members of its enum. */
  readonly members: readonly string[] | undefined;
}

/** A model or view, with the fields that the client has. */
export interface Model {
  readonly name: string;
  readonly fields: ReadonlyMap<string, Field>;
  readonly schema: Schema;
}

/** What filters need to know of a Prisma schema. */
export interface Schema {
  /** Such as `postgresql`. */
  readonly provider: string;
  readonly models: ReadonlyMap<string, Model>;
}

const STRING_OR_COMMENT = /"(?:[^"\\\n]|\\.)*"|\/\/.*|\/\*[^]*?\*\//g;
const ARGUMENTS = /\((?:[^()]|\([^()]*\))*\)/g;
const BLOCK = /^\s*(model|view|enum)\s+(\S+?)\s*\{([^]*?)^\s*\}/gm;
const FIELD = /^([^\s@]+)\s+([^\s@?[(]+)\s*(\[\s*\]|\?)?(.*)$/;

/** Reads the text of a schema, which Prisma has already validated. */
export function parseSchema(text: string, provider: string): Schema {
  const bare = text
    .replace(STRING_OR_COMMENT, (found) => (found.startsWith('"') ? '""' : ' '))
    .replace(ARGUMENTS, (found) => found.replace(/\s/g, ''));
  const blocks = [...bare.matchAll(BLOCK)].map(([, kind, name = '', body = '']) => ({
    kind,
    name,
    lines: body.split('\n').map((line) => line.trim()),
  }));
  const enums = new Map(
    blocks
      .filter(({ kind }) => kind === 'enum')
      .map(({ name, lines }) => [name, lines.flatMap((line) => /^[^\s@]+/.exec(line) ?? [])]),
  );

  const models = new Map<string, Model>();
  const schema = { provider, models };
  for (const { kind, name, lines } of blocks) {
    if (kind === 'enum' || lines.includes('@@ignore')) continue;
    // Nothing enforces a view's `@unique`.
    const unique = kind === 'model' ? lines.flatMap(uniqueFieldOf) : [];
    const fields = lines.flatMap((line) => fieldOf(line, unique, enums) ?? []);
    models.set(name, { name, fields: new Map(fields.map((each) => [each.name, each])), schema });
  }
  return schema;
}

/** The model that a field leads to, if it is a relation. */
export function relatedModel({ schema }: Model, field: Field): Model | undefined {
  return schema.models.get(field.type);
}

function fieldOf(
  line: string,
  unique: readonly string[],
  enums: ReadonlyMap<string, string[]>,
): Field | undefined {
  const [, name, type, modifier, attributes = ''] = FIELD.exec(line) ?? [];
  if (!name || !type || type === 'Unsupported' || /@ignore\b/.test(attributes)) return undefined;
  return {
    name,
    type,
    // The prefix is the name of the data source, which need not be `db`.
    nativeType: /@[\w-]+\.(\w+(?:\([^)]*\))?)/.exec(attributes)?.[1],
    isList: modifier?.startsWith('[') ?? false,
    isOptional: modifier === '?',
    isUnique: unique.includes(name),
    members: enums.get(type),
  };
}

function uniqueFieldOf(line: string): string[] {
  // A partial index leaves the other rows free to repeat a value.
  if (/[(,]where:/.test(line)) return [];
  const found =
    /^([^\s@]+)\s.*@(?:id|unique)(?![\w.])/.exec(line) ??
    /^@@(?:id|unique)\([^[]*\[([^,(\]]+)(?:\([^)]*\))?\]/.exec(line);
  return found?.slice(1) ?? [];
}
