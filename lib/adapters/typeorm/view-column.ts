import type { DataSource } from 'typeorm';
import type { Column } from './entity-path.js';

/** Completes a sentence about a column for which `typed` gives nothing. */
export const UNTYPED =
  "is a view's column of unknown type. Declare it with @Column and its type, in place of @ViewColumn";

/** A column with its SQL. A `@ViewColumn` declares no type, so it gets that of its property. */
export function typed(
  column: Column,
  expression: string,
  { options }: DataSource,
): { column: Column; expression: string } | undefined {
  if (column.type) return { column, expression };
  const { prototype } = column.target as { prototype?: object };
  const design: unknown =
    prototype && Reflect.getMetadata('design:type', prototype, column.propertyName);
  const as = (type: string, sql = expression): ReturnType<typeof typed> => ({
    column: Object.assign(Object.create(column) as Column, { type }),
    expression: sql,
  });
  if (options.type !== 'postgres') {
    // With no type to go by, TypeORM loads a boolean as the number that is stored.
    if (design === Number || design === Boolean) return as('double');
    return design === String ? as('varchar') : undefined;
  }
  // A string may be a UUID and a number an integer, which PostgreSQL compares only with their like.
  const text = `CAST(${expression} AS TEXT)`;
  if (design === Number) return as('double precision', `CAST(${text} AS FLOAT8)`);
  if (design === String) return as('text', text);
  return design === Boolean ? as('boolean') : undefined;
}
