import { relatedModel, type Model } from './schema.js';

/** Prisma's `include`. */
export type Include = Record<string, true | { include: Include }>;

/** Loads the relations on some dotted paths. A path may go on into a column, such as one of JSON. */
export function includeOf(model: Model, paths: readonly string[]): Include {
  const include: Include = {};
  for (const field of model.fields.values()) {
    const target = relatedModel(model, field);
    const through = paths.filter((path) => path.split('.')[0] === field.name);
    if (!target || through.length === 0) continue;
    const rests = through.map((path) => path.slice(field.name.length + 1));
    const below = includeOf(target, rests);
    include[field.name] = Object.keys(below).length > 0 ? { include: below } : true;
  }
  return include;
}
