// Prisma's public API does not tell which fields are lists or optional, so its schema text is read.
import { attempt } from '../../policy/control-flow.js';

/** A column or relation of a model. */
export interface ParsedField {
  readonly name: string;
  /** A scalar such as `Int`, or the name of an enum or model. */
  readonly type: string;
  /** The `@db` attribute without spaces, such as `Uuid` or `Timestamp(6)`. */
  readonly nativeType: string | undefined;
  readonly isList: boolean;
  readonly isOptional: boolean;
  /** The `fields` and `references` of its `@relation`. Empty on the side that holds no key. */
  readonly holders: readonly string[];
  readonly references: readonly string[];
  /** Stands for the name of its `@relation`, which both sides share. */
  readonly relation: string | undefined;
  /** What stands in its `@default`, with strings as `readString` takes them. */
  readonly defaultText: string | undefined;
  readonly isUpdatedAt: boolean;
  /** The members of its enum. */
  readonly members: readonly string[] | undefined;
}

/** A model or view, with the fields that the client has. */
export interface ParsedModel {
  readonly name: string;
  readonly fields: ReadonlyMap<string, ParsedField>;
  /** Empty for a view that declares none. */
  readonly primaryKey: readonly string[];
  /** The sets of fields in which no two rows have the same values. */
  readonly uniques: readonly (readonly string[])[];
  readonly schema: ParsedSchema;
}

/** What filters need to know of a Prisma schema. */
export interface ParsedSchema {
  /** Such as `postgresql`. */
  readonly provider: string;
  /** It has the preview feature `strictUndefinedChecks`. */
  readonly isStrict: boolean;
  /** It has `relationMode = "prisma"`. */
  readonly emulatesRelations: boolean;
  readonly models: ReadonlyMap<string, ParsedModel>;
}

const STRING_OR_COMMENT = /"(?:[^"\\\n]|\\.)*"|\/\/.*|\/\*[^]*?\*\//g;
const ARGUMENTS = /\((?:[^()]|\([^()]*\))*\)/g;
const BLOCK = /^\s*(model|view|enum)\s+(\S+?)\s*\{([^]*?)^\s*\}/gm;
const FIELD = /^([^\s@]+)\s+([^\s@?[(]+)\s*(\[\s*\]|\?)?(.*)$/;

/** Reads the text of a schema, which Prisma has already validated. */
export function parseSchema(text: string, provider: string): ParsedSchema {
  const bare = text
    .replace(STRING_OR_COMMENT, (found) => (found.startsWith('"') ? inert(found) : ' '))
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

  const models = new Map<string, ParsedModel>();
  const isStrict = bare.includes(inert('"strictUndefinedChecks"'));
  const emulatesRelations = /\brelationMode\s*=\s*(\S+)/.exec(bare)?.[1] === inert('"prisma"');
  const schema = { provider, models, isStrict, emulatesRelations };
  for (const { kind, name, lines } of blocks) {
    if (kind === 'enum' || lines.includes('@@ignore')) continue;
    const all = lines.flatMap((line) => parseField(line, enums) ?? []);
    const fields = new Map(all.map((each) => [each.name, each]));
    const keys = ['id', 'unique'].flatMap((word) => lines.flatMap((line) => parseKey(line, word)));
    const isRequired = (field: string): boolean => fields.get(field)?.isOptional === false;
    const primaryKey = keys.find((key) => key.every(isRequired)) ?? [];
    // Nothing enforces a view's `@unique`.
    models.set(name, { name, fields, primaryKey, uniques: kind === 'model' ? keys : [], schema });
  }
  return schema;
}

/** The model that a field leads to, if it is a relation. */
export function relatedModel({ schema }: ParsedModel, field: ParsedField): ParsedModel | undefined {
  return schema.models.get(field.type);
}

/** The other side of a relation. */
export function oppositeField(model: ParsedModel, field: ParsedField): ParsedField | undefined {
  return [...(relatedModel(model, field)?.fields.values() ?? [])].find(
    (each) => each !== field && each.type === model.name && each.relation === field.relation,
  );
}

/** Whether no two rows have the same values in all of these fields. */
export function isUnique({ uniques }: ParsedModel, key: readonly string[]): boolean {
  return uniques.some((unique) => unique.every((field) => key.includes(field)));
}

/** Encodes a string literal so that it cannot be parsed as schema syntax. Equal literals stay equal. */
function inert(literal: string): string {
  return `"${Buffer.from(literal).toString('hex')}"`;
}

/** The text of a string in a parsed schema; undefined for anything else. */
export function readString(text: string): string | undefined {
  const [, hex] = /^"(\w+)"$/.exec(text) ?? [];
  return attempt(
    () => JSON.parse(Buffer.from(hex ?? '', 'hex').toString()) as string,
    () => undefined,
  ) as string | undefined;
}

function parseField(line: string, enums: ReadonlyMap<string, string[]>): ParsedField | undefined {
  const [, name, type, modifier, attributes = ''] = FIELD.exec(line) ?? [];
  if (!name || !type || type === 'Unsupported' || /@ignore\b/.test(attributes)) return undefined;
  return {
    name,
    type,
    // The prefix is the name of the data source, which need not be `db`.
    nativeType: /@[\w-]+\.(\w+(?:\([^)]*\))?)/.exec(attributes)?.[1],
    isList: modifier?.startsWith('[') ?? false,
    isOptional: modifier === '?',
    holders: namesIn(/[(,]fields:\[(.*?)\]/.exec(attributes)?.[1]),
    references: namesIn(/[(,]references:\[(.*?)\]/.exec(attributes)?.[1]),
    relation: /@relation\((?:[^)]*name:)?"(\w+)"/.exec(attributes)?.[1],
    defaultText: /@default\((?:value:)?([^,)]*)/.exec(attributes)?.[1],
    isUpdatedAt: /@updatedAt\b/.test(attributes),
    members: enums.get(type),
  };
}

/** The key that a line declares with `@id` or `@unique`, on a field or for the model, if any. */
function parseKey(line: string, attribute: string): string[][] {
  // A partial index leaves the other rows free to repeat a value.
  if (/[(,]where:/.test(line)) return [];
  const found =
    new RegExp(`^([^\\s@]+)\\s.*@${attribute}(?![\\w.])`).exec(line) ??
    new RegExp(`^@@${attribute}\\([^[]*\\[(.+?)\\]`).exec(line);
  return found ? [namesIn(found[1])] : [];
}

/** The names in a list such as `a(sort:Desc),b`. */
function namesIn(list = ''): string[] {
  return list.replace(ARGUMENTS, '').match(/[^,]+/g) ?? [];
}

/** Where the databases behind Prisma differ in what a filter needs. */
interface Provider {
  /**
   * How many values one query may hold. Past its limit Prisma splits a list over several queries,
   * which is wrong under `every`, `OR` or `take`. Each figure leaves room for paging parameters.
   */
  readonly maxValues: number;
  /** Its default collation tells any two texts apart. */
  readonly comparesTextExactly: boolean;
}

const POSTGRESQL: Provider = { maxValues: 32_700, comparesTextExactly: true };
const PROVIDERS = new Map<string, Provider>([
  ['postgresql', POSTGRESQL],
  ['postgres', POSTGRESQL],
  ['cockroachdb', POSTGRESQL],
  ['sqlite', { maxValues: 990, comparesTextExactly: true }],
  ['mysql', { maxValues: 65_500, comparesTextExactly: false }],
  ['sqlserver', { maxValues: 2_090, comparesTextExactly: false }],
]);

/** Throws for MongoDB, where a field that is unset loads as null and yet does not match null. */
export function getProvider({ provider }: ParsedSchema): Provider {
  const found = PROVIDERS.get(provider);
  if (found) return found;
  throw new Error(
    `Filters and fetchers need an SQL database, and Prisma's provider is ${provider}.`,
  );
}
