import { getNamedType } from 'graphql';
import type { Declaration } from '../decorators/declarations.js';
import { declares } from './binding/action-index.js';
import type { PlannedEndpoint } from './plan.js';
import { listObjectTypes } from './shapes.js';

/** Warns of each mapped type that a field returns without the row rules of its origin, or any other. */
export function warnOfOpenMappedTypes({ index, plans, problems }: PlannedEndpoint): void {
  const returned = [...plans.values()]
    .filter(({ parentType, after }) => parentType !== undefined && after.length === 0)
    .flatMap(({ type }) => listObjectTypes(index.endpoint.schema, getNamedType(type)));
  for (const type of new Set(returned)) {
    if (index.ofType(type).some(guardsRows)) continue;
    const lost = index.ofClasses(type, index.classes.originsOf(type)).find(guardsRows);
    if (!lost) continue;
    problems.gather(
      'a-rule-has-no-effect',
      `${type.name} (without the rules of ${lost.declaredAt})`,
      'A mapped type does not keep the rules of the class that it is made from, so it shows every ' +
        'row. Repeat them on it. If anyone may see every row, write @Actions({ read: [{}] }).',
    );
  }
}

function guardsRows(declaration: Declaration): boolean {
  const { kind } = declaration;
  if (kind === 'actions') return declares(declaration, 'read');
  return kind === 'post-op' || kind === 'permission' || kind === 'user';
}
