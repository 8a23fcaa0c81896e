import { relatedModel, type Model } from './schema.js';

/** The arguments of a query, or of a relation in it, that decide what is loaded. */
export interface Loading {
  include?: Record<string, true | Loading>;
  omit?: Record<string, false>;
}

/**
 * Loads the relations on some dotted paths, and the columns on them that are omitted by default.
 * A path may go on into a column, such as one of JSON.
 */
export function loadingOf(
  model: Model,
  paths: readonly string[],
  isOmitted: (model: Model, column: string) => boolean = () => false,
): Loading {
  const loading: Loading = {};
  for (const field of model.fields.values()) {
    const target = relatedModel(model, field);
    const through = paths.filter((path) => path.split('.')[0] === field.name);
    if (through.length === 0) continue;
    if (target) {
      const rests = through.map((path) => path.slice(field.name.length + 1));
      const below = loadingOf(target, rests, isOmitted);
      (loading.include ??= {})[field.name] = Object.keys(below).length > 0 ? below : true;
    } else if (isOmitted(model, field.name)) (loading.omit ??= {})[field.name] = false;
  }
  return loading;
}
